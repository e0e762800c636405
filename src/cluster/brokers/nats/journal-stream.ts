import { now } from '../../../base/clock.js';
import { describe } from '../../../base/errors.js';
import { roomLife, type JournalLimits } from '../../../rooms/journal/store.js';
import { refusal, remedyIn, type Remedies } from '../../refusals.js';
import { DEFAULT_REPLICAS, StreamApi } from './jetstream.js';
import type { StreamReply } from './jetstream.js';
import { decodeMessage, encodeMessage, storedSize, type Message, type Summary, type Tail } from './journal-message.js';
import { CODES, NO_PEER_HAS_SPACE, RUN_MORE_SERVERS } from './refusals.js';
import type { RequestLine } from './requests.js';

/** What the adapter lends a store. */
export interface NatsLink {
  readonly requests: RequestLine;
  readonly replicas: number | undefined;
  readonly maxMessageSize: number;
  /** To the other nodes. */
  publish(channel: string, data: Uint8Array): void;
  /** To this node too. */
  announce(channel: string, data: Uint8Array): void;
  listen(channel: string, hear: (data: Uint8Array) => void): void;
  warn(detail: string): void;
}

const LOWER_MAX_BYTES =
  "Lower the journal's maxBytes, of which its stream reserves twice as much, or raise the server's max_file_store or the account's limits.";
const REMEDIES: Remedies = [
  [CODES.notEnabled, 'A journal needs JetStream: start nats-server with -js, and enable JetStream for the account.'],
  [CODES.unavailable, 'If this lasts, bring back a majority of the servers that keep the journal.'],
  [CODES.tooManyStreams, "Raise the account's max_streams: each journal needs one."],
  [[...CODES.noSpace, ...CODES.needsMaxBytes], LOWER_MAX_BYTES],
  [NO_PEER_HAS_SPACE, LOWER_MAX_BYTES],
  [CODES.tooFewServers, RUN_MORE_SERVERS],
];
const OTHERWISE = "Check the settings of the journal's stream, and the NATS server's log.";

const CLOCK_SYNC_MS = 60_000;
/** Markers count as messages, and must push out no entry. */
const MARKERS = 4;
/** Longer than a write takes to be replicated, even through an election. It may not exceed max_age. */
const DUPLICATE_WINDOW_MS = 30_000;
const NS_PER_MS = 1e6;
/** Each holds a message or two while it works. */
const MAX_ROOMS_AT_ONCE = 32;

/** The server's own limits are backstops: it cannot count entries, and past max_bytes it drops the oldest of all. */
function backstops(limits: JournalLimits): Record<string, number> {
  const orNone = (limit: number, none: number): number => (limit < 2 ** 62 ? Math.ceil(limit) : none);
  return {
    max_msgs_per_subject: orNone(limits.keep + MARKERS, -1),
    max_age: orNone(Math.ceil(2 * roomLife(limits)) * NS_PER_MS, 0),
    duplicate_window: Math.min(Math.ceil(2 * roomLife(limits)), DUPLICATE_WINDOW_MS) * NS_PER_MS,
    max_bytes: orNone(2 * Math.max(limits.maxBytes, 2 ** 20), -1),
  };
}

/** Like `Promise.all` over a map, but a few at a time, and no more after a failure. */
export async function inParallel<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const waiting = [...items.entries()].reverse();
  async function lane(): Promise<void> {
    for (let next; (next = waiting.pop());) results[next[0]] = await work(next[1]);
  }
  await Promise.all(Array.from({ length: Math.min(MAX_ROOMS_AT_ONCE, items.length) }, lane)).finally(
    () => (waiting.length = 0),
  );
  return results;
}

/** One journal's stream, with a subject for each room. Only its leader answers these reads. */
export class JournalStream {
  readonly api: StreamApi;
  private readonly root: string;
  private opening: Promise<void> | undefined;
  /** The errors of requests that reached no stream, and so are safe to make again. */
  private readonly misses = new WeakSet<Error>();
  private clock = { ahead: Date.now() - now(), setAt: now() };

  constructor(
    name: string,
    readonly limits: JournalLimits,
    private readonly link: NatsLink,
  ) {
    // One token for all but the prefix, so that no journal's subjects lie under another's.
    const [prefix, ...rest] = name.split('.');
    this.root = `$SJ1.${prefix}.${rest.join('+')}`;
    this.api = new StreamApi(['SJ1', prefix, ...rest].join('+'), link.requests, {
      title: `the journal ${name}`,
      refusal: (error, code) => refusal(error, remedyIn(REMEDIES, error, code) ?? OTHERWISE),
      missed: (error) => {
        this.opening = undefined;
        this.misses.add(error);
      },
    });
  }

  /** The server's, which stamps the messages. */
  get time(): number {
    return now() + this.clock.ahead;
  }

  /** Runs `work` once the stream exists, and once more if it turns out to be gone. */
  async use<Result>(work: () => Promise<Result>): Promise<Result> {
    await this.open();
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Error && this.misses.has(error))) throw error;
      await this.open();
      return work();
    }
  }

  reopen(): Promise<void> {
    this.opening = undefined;
    return this.open();
  }

  /** Every room, with its number of messages. The server lists them in pages. */
  async rooms(): Promise<{ key: string; messages: number }[]> {
    const start = this.subject('');
    const rooms: { key: string; messages: number }[] = [];
    for (;;) {
      const reply: StreamReply & { total?: number } = await this.api.info({
        subjects_filter: `${start}*`,
        offset: rooms.length,
      });
      const page = Object.entries(reply.state.subjects ?? {});
      for (const [subject, messages] of page) rooms.push({ key: subject.slice(start.length), messages });
      if (page.length === 0 || rooms.length >= (reply.total ?? 0)) return rooms;
    }
  }

  last(key: string): Promise<Message | undefined> {
    return this.message({ last_by_subj: this.subject(key) });
  }

  /** The room's first message at or after that sequence. */
  next(key: string, seq: number): Promise<Message | undefined> {
    return this.message({ seq, next_by_subj: this.subject(key) });
  }

  /** The room's first message from `from` on that passes a test which `last`, and all after the first, pass too. */
  async seek(key: string, from: number, last: Message, passes: (message: Summary) => boolean): Promise<Message> {
    let found = last;
    // The first of all is the likeliest. After it, the search is by halves.
    for (let [low, high, probe] = [from, last.seq, from]; low < high; probe = Math.floor((low + high) / 2)) {
      const message = await this.next(key, probe);
      if (!message || message.seq >= found.seq) high = probe;
      else if (passes(message)) [found, high] = [message, probe];
      else low = message.seq + 1;
    }
    return found;
  }

  isFresh({ time }: Summary): boolean {
    return this.time - time <= this.limits.keepFor;
  }

  /** Gives the new tail, or nothing if the room has moved on from `tail`. */
  async put(key: string, tail: Tail, head = tail.head, entries: readonly Buffer[] = []): Promise<Message | undefined> {
    const [bytesBefore, time] = [tail.bytesAfter, this.time];
    const bytes = encodeMessage(head, bytesBefore, entries);
    const seq = await this.api.put(this.subject(key), bytes, tail.seq);
    if (seq === undefined) return undefined;
    const first = tail.head.offset + 1;
    return { seq, time, head, first, bytesBefore, bytesAfter: bytesBefore + storedSize(bytes), entries };
  }

  /** Removes the room's messages before that sequence. */
  async purge(key: string, seq: number): Promise<void> {
    // To the server, a sequence of 1 means no bound.
    if (seq > 1) await this.api.change('PURGE', { filter: this.subject(key), seq });
  }

  /** Tells the other nodes that rooms have lost messages, which their last ones do not show. */
  async noteTrim(): Promise<void> {
    await this.api.put(`${this.root}.trimmed`, '');
  }

  async lastTrim(): Promise<number | undefined> {
    return (await this.api.get({ last_by_subj: `${this.root}.trimmed` }))?.seq;
  }

  private subject(key: string): string {
    return `${this.root}.room.${key}`;
  }

  private async message(request: object): Promise<Message | undefined> {
    const found = await this.api.get(request);
    return found && decodeMessage(found.data, found.seq, Date.parse(found.time));
  }

  private async open(): Promise<void> {
    const opening = (this.opening ??= this.findOrCreate());
    try {
      await opening;
    } catch (error) {
      if (this.opening === opening) this.opening = undefined;
      throw error;
    }
    // If this fails, the clock is as good as it was.
    if (now() - this.clock.setAt > CLOCK_SYNC_MS) this.setClock().catch(() => {});
  }

  private async findOrCreate(): Promise<void> {
    const limits = backstops(this.limits);
    const configFor = (replicas: number): object => ({
      name: this.api.name,
      subjects: [`${this.root}.>`],
      retention: 'limits',
      storage: 'file',
      discard: 'old',
      num_replicas: replicas,
      ...limits,
    });
    const { replicas } = this.link;
    const found = await this.api.findOrCreate(`${this.root}.clock`, configFor, () => replicas ?? DEFAULT_REPLICAS);
    const config = { ...found.config, ...limits };
    if (Object.entries(limits).some(([name, value]) => found.config[name] !== value)) {
      await this.api.change('UPDATE', config);
    }
    await this.setClock();
    const wanted = found.cluster?.name ? (replicas ?? DEFAULT_REPLICAS) : 1;
    if (config.num_replicas >= wanted) return;
    this.api.change('UPDATE', { ...config, num_replicas: wanted }).catch((error: unknown) => {
      const mismatch = `The stream ${this.api.name} has ${config.num_replicas} of ${wanted} replicas`;
      const byHand = `nats stream edit ${this.api.name} --replicas ${wanted}`;
      this.link.warn(`${mismatch}, and could not be raised (${describe(error)}). Run: ${byHand}`);
    });
  }

  /** nats-server 2.9 tells its time only by stamping a message. */
  private async setClock(): Promise<void> {
    const setAt = (this.clock.setAt = now());
    const seq = await this.api.put(`${this.root}.clock`, '');
    const stampedAt = (setAt + now()) / 2;
    const stamp = await this.api.get({ seq });
    if (stamp) this.clock = { ahead: Date.parse(stamp.time) - stampedAt, setAt };
  }
}
