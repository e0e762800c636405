import type { FollowOptions, FollowResult } from '../../public/self.js';
import { SockvisorError } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import { nextTurn } from '../../base/turns.js';
import { cursorOf, parseCursor, type Position } from './entry.js';
import type { Feed } from './feed.js';
import { Item } from './item.js';
import type { Journal } from './journal.js';
import type { Sink } from './sink.js';
import type { Span } from './store.js';

/** How often to ask again for a room's last entries, which may be trimmed between the look and the read. */
const TRIES = 3;

/** One process's place in one room. Each item that it takes names the one before, so it cannot skip one unawares. */
export class Follower {
  /** As of when it was last behind. */
  private position: Position | undefined;
  private ended = false;
  /** It has crashed its member. This resolves if that restarts on the same socket, perhaps with another codec. */
  private crashing: Promise<void> | undefined;

  constructor(
    readonly feed: Feed,
    readonly sink: Sink,
    private readonly journal: Journal,
  ) {}

  /** That of the last message that it has taken, once it has begun. */
  get cursor(): string | undefined {
    const position = this.feed.live.has(this) ? this.feed.head : this.position;
    return position && cursorOf(position);
  }

  async begin({ since = null, last = 0 }: FollowOptions): Promise<FollowResult> {
    const span = await this.journal.reader.look(this.feed);
    const from = since === null ? await this.before(span, last) : await this.confirm(span, parseCursor(since));
    if (since !== null) this.journal.counts[from ? 'complete' : 'incomplete']++;
    const position = (this.position = from ?? span.head);
    // A turn later, so that what the handler sends about the result goes first.
    void nextTurn().then(() => this.catchUp());
    return { complete: from !== undefined, cursor: cursorOf(position) };
  }

  /** Says whether it has moved on to that item's position. */
  offer(item: Item): boolean {
    const outcome = this.sink.put(item);
    if (outcome === true && item.data.gap) this.journal.counts.gaps++;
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
    this.journal.left(this);
  }

  private cannotEncode({ data, previous, position }: Item, error: SockvisorError): boolean {
    const { member } = this.sink;
    if (!data.gap) {
      this.journal.warn(`A follower of ${data.room} gets a gap in place of a message. ${error.message}`, 'encode');
      return this.offer(Item.gap(data.room, previous, position));
    }
    const message = `${member.path} cannot follow ${data.room}: its codec must encode { room, cursor, data } and { room, cursor, gap }. Change it, or follow with deliver: 'info'.`;
    const failure = new SockvisorError('ENCODE_FAILED', message, { cause: error });
    if (member.ending) return (this.end(), false);
    member.mailbox.post({ run: () => Promise.reject(failure) });
    this.crashing = new Promise((resolve) => member.mailbox.post({ run: resolve as () => void }));
    return false;
  }

  private async catchUp(): Promise<void> {
    const { feed, sink, journal } = this;
    let next: Item | undefined;
    let refused = false;
    while (!this.ended) {
      if (this.crashing) {
        await this.crashing.then(() => journal.later());
        this.crashing = undefined;
        continue;
      }
      const [head, position] = [feed.head as Position, this.position as Position];
      if (position.tag === head.tag) return void feed.live.add(this);
      if (refused || sink.congested) {
        if (!(await sink.ready())) return this.end();
        refused = false;
        continue;
      }
      next ??= position.offset < head.offset ? feed.reader.cache.get(feed.room, position.offset + 1) : undefined;
      if (next?.previous !== position.tag) {
        next = await this.find(position).catch(() => journal.later().then(() => undefined));
      } else if (this.offer(next)) {
        if (!next.data.gap) journal.counts.replayed++;
        [this.position, next] = [next.position, undefined];
      } else {
        refused = true;
      }
    }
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
