import { now, ownTimer } from '../../../base/clock.js';
import { roomLife, type Span } from '../../../rooms/journal/store.js';
import type { Budget } from './journal-budget.js';
import { newRoom, summaryOf, type Message, type Summary } from './journal-message.js';
import { messageWith, readPage } from './journal-page.js';
import { inParallel, type JournalStream } from './journal-stream.js';

/** A message lasts for twice `roomLife`, so a room whose last is younger than this part of it has a whole one left. */
const MARK_AFTER = 0.9;
const REMEMBER_FOR = 10_000;
/** Each takes under 1 KiB. A room that is not remembered only costs a request or two more. */
const MAX_SIGHTINGS = 8192;

/** What tells whether a stream has changed. */
interface Version {
  /** Differs if any room does. */
  readonly all: string;
  /** Differs if a room may have lost messages that were not too old. */
  readonly trims: string;
  readonly firstSeq: number;
}

interface Sighting {
  readonly version: Version;
  readonly last: Summary;
  /** The first message that is not past `keepFor`. */
  readonly fresh: Summary | undefined;
  readonly at: number;
}

/** Finds what rooms have. `keep` and `keepFor` are applied here, since the stream holds more than they allow. */
export class Reader {
  private readonly sightings = new Map<string, Sighting>();
  private sweeping: NodeJS.Timeout | undefined;

  constructor(
    private readonly stream: JournalStream,
    private readonly budget: Budget,
  ) {}

  /** Two requests, and one more for each unchanged room if any other has changed. */
  async look(keys: readonly string[]): Promise<Span[]> {
    const { created, state } = await this.stream.api.info();
    // A stream that has had no message is not the one that was opened, and another node may still be making it.
    if (!state.last_seq) await this.stream.reopen();
    const version = {
      all: `${created} ${state.last_seq} ${state.messages}`,
      trims: `${created} ${await this.stream.lastTrim()}`,
      firstSeq: state.first_seq,
    };
    return inParallel(keys, async (key) => {
      const sighting = await this.sight(key, version);
      if (this.sightings.size < MAX_SIGHTINGS || this.sightings.has(key)) this.sightings.set(key, sighting);
      this.sweeping ??= ownTimer(() => this.sweep(), REMEMBER_FOR).unref();
      return this.spanOf(sighting.last, sighting.fresh);
    });
  }

  count(keys: readonly string[]): Promise<number[]> {
    return inParallel(keys, async (key) => {
      const last = await this.stream.last(key);
      return last ? last.head.offset + 1 - this.spanOf(last, await this.firstFresh(key, 1, last)).oldest : 0;
    });
  }

  async read(key: string, offset: number, bytes = Infinity): Promise<Buffer[]> {
    const { stream } = this;
    const last = await stream.last(key);
    if (!last || offset > last.head.offset || offset <= last.head.offset - stream.limits.keep) return [];
    const first = await messageWith(stream, key, offset, last);
    if (!stream.isFresh(first)) return [];
    const page = await readPage(stream, key, { first, last }, offset, bytes);
    if (page.length === 0) this.sightings.delete(key);
    return page;
  }

  private spanOf({ head }: Summary, fresh: Summary | undefined): Span {
    return { head, oldest: Math.max(fresh?.first ?? head.offset + 1, head.offset + 1 - this.stream.limits.keep) };
  }

  private async sight(key: string, version: Version): Promise<Sighting> {
    const seen = this.sightings.get(key);
    const holds = (fresh: Summary | undefined): boolean =>
      !fresh || (fresh.seq >= version.firstSeq && this.stream.isFresh(fresh));
    if (seen?.version.all === version.all && !this.needsMarker(seen.last) && holds(seen.fresh)) {
      return { ...seen, at: now() };
    }
    const last = await this.keepAlive(key);
    const known = seen?.version.trims === version.trims && seen.last.head.origin === last.head.origin;
    const from = known ? (seen.fresh?.seq ?? seen.last.seq) : 1;
    const unchanged = known && seen.last.seq === last.seq && holds(seen.fresh);
    const fresh = unchanged ? seen.fresh : await this.firstFresh(key, from, last);
    return { version, last: summaryOf(last), fresh: fresh && summaryOf(fresh), at: now() };
  }

  private async firstFresh(key: string, from: number, last: Message): Promise<Summary | undefined> {
    if (last.head.offset === 0 || !this.stream.isFresh(last)) return undefined;
    return this.stream.seek(key, from, last, (message) => this.stream.isFresh(message));
  }

  private needsMarker({ time }: Summary): boolean {
    return this.stream.time - time > roomLife(this.stream.limits) * MARK_AFTER;
  }

  /** The room's last message, which is a new marker if there was none or it was old. */
  private async keepAlive(key: string): Promise<Message> {
    for (let beaten = false; ; beaten = true) {
      const last = await this.stream.last(key);
      if (last && (beaten || !this.needsMarker(last))) return last;
      if (!last) await this.budget.admit(0);
      const marker = await this.stream.put(key, last ?? newRoom());
      if (marker) return (this.budget.spent(marker), marker);
    }
  }

  private sweep(): void {
    for (const [key, { at }] of this.sightings) if (now() - at >= REMEMBER_FOR) this.sightings.delete(key);
    if (this.sightings.size > 0) this.sweeping?.refresh();
    else this.sweeping = undefined;
  }
}
