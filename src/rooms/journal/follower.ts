import type { FollowOptions, FollowResult } from '../../public/self.js';
import { SockvisorError } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import { nextTurn } from '../../base/turns.js';
import { cursorOf, parseCursor, type Position } from './entry.js';
import type { Feed } from './feed.js';
import { Item } from './item.js';
import type { Journal } from './journal.js';
import type { Sink } from './sink.js';
import { PAGE, type Span } from './store.js';

/** How often to ask again for a room's last entries, which may be trimmed between the look and the read. */
const TRIES = 3;

/** Where a follower is, for the next run of its handler to carry on from. */
export interface Place {
  readonly position: Position;
  /** Entries before it are lost, and the peer may not know. */
  readonly owesGap: boolean;
}

/** One process's place in one room. Each item that it takes names the one before, so it cannot skip one unawares. */
export class Follower {
  /** As of when it was last behind. */
  private position: Position | undefined;
  /** It began with entries missing, and the callback that was told so has yet to end. */
  private untold = false;
  private owesGap = false;
  private ended = false;
  /** It has crashed its member. This resolves if that restarts on the same socket, perhaps with another codec. */
  private crashing: Promise<void> | undefined;

  constructor(
    readonly feed: Feed,
    readonly sink: Sink,
    private readonly journal: Journal,
  ) {}

  /** Just after the last message that it has taken, once it has begun. */
  get place(): Place | undefined {
    const position = this.feed.live.has(this) ? this.feed.head : this.position;
    return position && { position, owesGap: this.owesGap || this.untold };
  }

  async begin({ since = null, last = 0 }: FollowOptions, inherited: Place | undefined): Promise<FollowResult> {
    const { feed, sink, journal } = this;
    const span = await journal.reader.look(feed);
    const resumes = inherited !== undefined || since !== null;
    const from = await (resumes
      ? this.confirm(span, inherited?.position ?? parseCursor(since))
      : this.before(span, last));
    const complete = from !== undefined && !inherited?.owesGap;
    if (resumes) journal.counts[complete ? 'complete' : 'incomplete']++;
    // A restarted handler that gave no cursor has no reason to read the result.
    if (inherited) this.owesGap = !complete;
    else this.untold = !complete;
    const position = (this.position = from ?? span.head);
    // A turn later, so that what the handler sends about the result goes first.
    void nextTurn().then(() => {
      // A restart is part of the turn that crashed, so no crash of that callback comes after this.
      if (this.untold) sink.member.mailbox.post({ run: () => (this.untold = false) });
      this.catchUp();
    });
    return { complete, cursor: cursorOf(sink.beforeBacklog(feed.room) ?? position) };
  }

  /** It goes on while its handler restarts, which may have crashed before it told the peer what is missing. */
  outliveRun(): void {
    if (!this.untold) return;
    [this.untold, this.owesGap] = [false, true];
    if (this.feed.live.has(this)) this.fallBehind(this.feed.head as Position);
  }

  /** Says whether it has moved on to that item's position. */
  offer(item: Item): boolean {
    const outcome = this.sink.put(item);
    if (outcome === true && item.gap) this.journal.counts.gaps++;
    return typeof outcome === 'boolean' ? outcome : this.cannotEncode(item, outcome);
  }

  fallBehind(position: Position): void {
    this.feed.live.delete(this);
    this.position = position;
    // Not inside the delivery that it has just missed.
    unowned(() => void Promise.resolve().then(() => this.catchUp()));
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.sink.behind.delete(this);
    this.journal.left(this);
  }

  /** Its turn at its sink has come. If it is still behind after a page, it asks for another. It never rejects. */
  async replayPage(): Promise<void> {
    const { feed, sink, journal } = this;
    for (let taken = 0, refused = false; !this.ended && !this.crashing && taken < PAGE.entries;) {
      const [head, position] = [feed.head as Position, this.position as Position];
      if (position.tag === head.tag && !this.owesGap) break;
      if (refused || sink.congested) {
        if (!(await sink.ready())) this.end();
        refused = false;
        continue;
      }
      // It holds no item while it waits for the sink, so a stalled peer keeps nothing beyond the cache's limit.
      let next = position.offset < head.offset ? feed.reader.cache.get(feed.room, position.offset + 1) : undefined;
      if (this.owesGap) next = Item.gap(feed.room, position.tag, position);
      if (next?.previous !== position.tag) {
        if (taken > 0) break;
        try {
          next = await this.find(position);
        } catch {
          return void journal.later().then(() => this.catchUp());
        }
      }
      if (!next || this.ended || (refused = !this.offer(next))) continue;
      if (next.gap) this.owesGap = false;
      else journal.counts.replayed++;
      this.position = next.position;
      taken++;
    }
    this.catchUp();
  }

  private cannotEncode({ room, gap, previous, position }: Item, error: SockvisorError): boolean {
    const { member } = this.sink;
    if (!gap) {
      this.journal.warn(`A follower of ${room} gets a gap in place of a message. ${error.message}`, 'encode');
      return this.offer(Item.gap(room, previous, position));
    }
    const message = `${member.path} cannot follow ${room}: its codec must encode { room, cursor, data } and { room, cursor, gap }. Change it, or follow with deliver: 'info'.`;
    const failure = new SockvisorError('ENCODE_FAILED', message, { cause: error });
    if (member.ending) return (this.end(), false);
    member.mailbox.post({ run: () => Promise.reject(failure) });
    this.crashing = new Promise((resolve) => member.mailbox.post({ run: resolve as () => void }));
    return false;
  }

  private catchUp(): void {
    const { feed, crashing } = this;
    if (this.ended) return;
    this.crashing = undefined;
    if (crashing) void crashing.then(() => this.journal.later()).then(() => this.catchUp());
    else if (this.position?.tag === feed.head?.tag && !this.owesGap) feed.live.add(this);
    else void this.sink.replay(this);
  }

  /** What comes after a position: the next entry, a gap, or nothing if that is the head after all. */
  private async find(position: Position): Promise<Item | undefined> {
    const { feed } = this;
    const fetch = (): Promise<Item | undefined> =>
      feed.fetch(position.offset + 1, ({ previous }) => previous === position.tag);
    const next = position.offset < (feed.head as Position).offset ? await fetch() : undefined;
    if (next) return next;
    const span = await feed.reader.look(feed);
    if (await this.confirm(span, position)) return undefined;
    // A store that has only gone back in time still has entries that this follower has had.
    const allNew = span.head.origin !== position.origin || span.oldest > position.offset + 1;
    return Item.gap(feed.room, position.tag, allNew ? await this.before(span, Infinity) : span.head);
  }

  /** The position, if the store has all that came after it. */
  private async confirm(
    { head, oldest }: Span,
    claimed: Omit<Position, 'origin'> | undefined,
  ): Promise<Position | undefined> {
    if (!claimed || claimed.offset + 1 < oldest || claimed.offset > head.offset) return undefined;
    if (claimed.offset === head.offset) return claimed.tag === head.tag ? head : undefined;
    const next = await this.feed.fetch(
      claimed.offset + 1,
      ({ previous, position }) => previous === claimed.tag && position.origin === head.origin,
    );
    return next && { offset: claimed.offset, tag: claimed.tag, origin: head.origin };
  }

  /** The position before the room's last `count` entries. */
  private async before(span: Span, count: number, tries = TRIES): Promise<Position> {
    const { head, oldest } = span;
    const offset = Math.max(oldest, head.offset + 1 - count);
    if (offset > head.offset || tries === 0) return head;
    const first = await this.feed.fetch(offset, ({ position }) => position.origin === head.origin);
    if (first) return { offset: offset - 1, tag: first.previous, origin: head.origin };
    return this.before(await this.journal.reader.look(this.feed), count, tries - 1);
  }
}
