// Journals in the primary's memory. A question is a line of JSON, and for an append the body after it.
import { MemoryJournal } from '../../rooms/journal/memory-store.js';
import type { JournalLimits, JournalStore } from '../../rooms/journal/store.js';

type Question = { name: string; limits: JournalLimits } & (
  | { verb: 'append'; key: string; tag: string }
  | { verb: 'look' | 'count'; keys: readonly string[] }
  | { verb: 'read'; key: string; offset: number; bytes?: number }
  | { verb: 'clear' }
);

function pack(head: unknown, parts: readonly Uint8Array[] = []): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(head ?? null)}\n`), ...parts]);
}

function unpack<Head>(bytes: Buffer): [head: Head, rest: Buffer] {
  const end = bytes.indexOf('\n');
  return [JSON.parse(bytes.toString('utf8', 0, end)) as Head, bytes.subarray(end + 1)];
}

const wider = (a: JournalLimits, b: JournalLimits): JournalLimits => ({
  keep: Math.max(a.keep, b.keep),
  keepFor: Math.max(a.keepFor, b.keepFor),
  maxBytes: Math.max(a.maxBytes, b.maxBytes),
  maxRooms: Math.max(a.maxRooms, b.maxRooms),
});

/** The primary's end. A journal outlasts the nodes, and has the limits of its latest append. */
export function serveStores(publish: (channel: string, data: Uint8Array) => void): (question: Buffer) => Buffer {
  const journals = new Map<string, MemoryJournal>();
  return (bytes) => {
    const [question, body] = unpack<Question>(bytes);
    const { name, limits } = question;
    const journal = journals.get(name) ?? new MemoryJournal(limits, (key, entry) => publish(`${name}.${key}`, entry));
    journals.set(name, journal);
    // A node that only reads may be of a reload that is about to fail, so it must not trim.
    journal.limits = question.verb === 'append' ? limits : wider(journal.limits, limits);
    switch (question.verb) {
      case 'append':
        return pack(journal.append(question.key, question.tag, body));
      case 'read': {
        const page = journal.read(question.key, question.offset, question.bytes);
        if (typeof page === 'number') return pack(page);
        return pack(
          page.map(({ length }) => length),
          page,
        );
      }
      case 'clear':
        return pack(journal.clear());
      default:
        return pack(journal[question.verb](question.keys));
    }
  };
}

/** A node's end. */
export function storeThrough(
  ask: (question: Uint8Array) => Promise<Buffer>,
  name: string,
  limits: JournalLimits,
): JournalStore {
  const put = async <Answer>(question: object, ...body: Uint8Array[]): Promise<[Answer, Buffer]> =>
    unpack<Answer>(await ask(pack({ name, limits, ...question }, body)));
  const answer = async <Answer>(question: object, ...body: Uint8Array[]): Promise<Answer> =>
    (await put<Answer>(question, ...body))[0];
  return {
    append: (key, tag, body) => answer({ verb: 'append', key, tag }, body),
    look: (keys) => answer({ verb: 'look', keys }),
    count: (keys) => answer({ verb: 'count', keys }),
    clear: () => answer({ verb: 'clear' }),
    async read(key, offset, most) {
      // A primary of an earlier release takes no notice of `bytes`, and sends a whole page.
      const [lengths, bytes] = await put<number[] | number>({ verb: 'read', key, offset, bytes: most });
      if (typeof lengths === 'number') return lengths;
      let end = 0;
      return lengths.map((length) => bytes.subarray(end, (end += length)));
    },
  };
}
