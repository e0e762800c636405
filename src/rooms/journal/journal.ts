import { isDeepStrictEqual } from 'node:util';
import { now, ownTimer } from '../../base/clock.js';
import { describe, isA, SockvisorError } from '../../base/errors.js';
import type { Allowance } from './allowance.js';
import { Feed } from './feed.js';
import { Follower } from './follower.js';
import type { StoreLink } from './link.js';
import { matcherOf } from './pattern.js';
import { Reader } from './reader.js';
import type { Sink } from './sink.js';
import { limitsOf, type JournalSpec } from './spec.js';
import { roomLife, type JournalLimits, type JournalStore } from './store.js';
import { Writer } from './writer.js';

/** How often a followed room is compared with the store, which finds a lost last announcement. Many rooms take turns. */
const HEAD_CHECK_MS = 2000;
const LOOKS_A_SECOND = 500;
const LOG_INTERVAL_MS = 60_000;

/** A journal on one node. It belongs to the app, so it goes on through a restart of its process. */
export class Journal {
  readonly counts = { complete: 0, incomplete: 0, replayed: 0, gaps: 0 };
  readonly writer = new Writer(this);
  readonly reader = new Reader(this);
  readonly feeds = new Map<string, Feed>();
  limits: JournalLimits;
  /** Its process was stopped, and is not coming back by itself. That counts as the store being down. */
  stopped = false;
  /** Set while the store's latest answer was a failure. */
  lastFailure: string | undefined;
  private matchers: ((room: string) => boolean)[] = [];
  private readonly warnedAt = new Map<string, number>();
  private readonly sleepers: (() => void)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    spec: JournalSpec,
    public path: string,
    readonly link: StoreLink,
    readonly allowance: Allowance,
    private readonly log: (path: string, detail: string) => void,
  ) {
    this.limits = limitsOf(spec);
    this.run(spec, path);
    link.onOpen = () => this.tick(0);
  }

  get figures(): { followers: number } & Writer['counts'] & Journal['counts'] {
    const followers = [...this.feeds.values()].reduce((sum, feed) => sum + feed.followers.size, 0);
    return { followers, ...this.writer.counts, ...this.counts };
  }

  /** Why nothing can be stored now. */
  get trouble(): SockvisorError | undefined {
    try {
      return void this.store();
    } catch (error) {
      return error as SockvisorError;
    }
  }

  run(spec: JournalSpec, path: string): void {
    [this.path, this.matchers, this.stopped] = [path, spec.rooms.map(matcherOf), false];
    // The same limits keep the same store.
    if (!isDeepStrictEqual(this.limits, limitsOf(spec))) this.limits = limitsOf(spec);
    this.wake();
  }

  keeps(room: string): boolean {
    return this.matchers.some((matches) => matches(room));
  }

  count(rooms: string[]): Promise<number[]> {
    return this.use((store) => store.count(rooms.map((room) => this.link.keyOf(room))));
  }

  /** It gets nothing until it is begun. */
  follower(room: string, sink: Sink): Follower {
    const feed = this.feeds.get(room) ?? this.openFeed(room);
    const follower = new Follower(feed, sink, this);
    feed.followers.add(follower);
    return follower;
  }

  left(follower: Follower): void {
    const { feed } = follower;
    feed.live.delete(follower);
    feed.followers.delete(follower);
    if (feed.followers.size > 0) return;
    this.feeds.delete(feed.room);
    this.link.ignore(feed.key);
  }

  /** Throws if nothing can be stored now. */
  store(): JournalStore {
    if (!this.stopped) return this.link.store(this.limits);
    throw new SockvisorError('EXITED', `${this.path} has been stopped, and keeps nothing. Start it again.`);
  }

  /** Rejects with an error that is fit for the user. */
  async use<Result>(work: (store: JournalStore) => Promise<Result>): Promise<Result> {
    const store = this.store();
    try {
      const result = await work(store);
      this.lastFailure = undefined;
      return result;
    } catch (cause) {
      if (isA(cause, SockvisorError) && cause.code === 'MESSAGE_TOO_BIG') throw cause;
      this.lastFailure = describe(cause);
      const { remedy = 'Try again.' } = Object(cause) as { remedy?: string };
      throw new SockvisorError('BROKER_UNAVAILABLE', `${this.path}: its store failed (${describe(cause)}). ${remedy}`, {
        cause,
      });
    }
  }

  /** Resolves when the store is worth trying again. */
  later(): Promise<void> {
    this.wake();
    return new Promise((resolve) => this.sleepers.push(resolve));
  }

  warn(detail: string, kind: string): void {
    if (now() - (this.warnedAt.get(kind) ?? -Infinity) < LOG_INTERVAL_MS) return;
    this.warnedAt.set(kind, now());
    this.log(this.path, detail);
  }

  /** It has something to do later. */
  wake(): void {
    if (this.closed) return;
    const tick = (): void => ((this.timer = undefined), this.tick(this.lookEvery));
    this.timer ??= ownTimer(tick, Math.min(500, roomLife(this.limits) / 8)).unref();
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.writer.close();
    this.link.close();
  }

  /** A look also keeps the store from forgetting the room. */
  private get lookEvery(): number {
    return Math.min(Math.max(HEAD_CHECK_MS, (this.feeds.size * 1000) / LOOKS_A_SECOND), roomLife(this.limits) / 4);
  }

  private openFeed(room: string): Feed {
    const feed = new Feed(room, this.link.keyOf(room), this.reader);
    this.feeds.set(room, feed);
    this.link.listen(feed.key, (entry) => feed.hear(entry));
    this.wake();
    return feed;
  }

  private tick(lookEvery: number): void {
    const { feeds, writer, reader } = this;
    reader.cache.trim();
    for (const resolve of this.sleepers.splice(0)) resolve();
    if (!this.trouble) {
      writer.mend();
      const due = now() - lookEvery;
      for (const feed of feeds.values()) {
        if (feed.lookedAt > due) continue;
        feed.lookedAt = now();
        reader
          .look(feed, 'routine')
          .catch((error) => this.closed || this.warn(`Followers cannot be caught up: ${describe(error)}`, 'look'));
      }
    }
    if (feeds.size > 0 || writer.owesGaps || reader.cache.bytes > 0) this.wake();
  }
}
