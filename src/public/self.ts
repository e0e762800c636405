import type { Logger } from 'pino';
import type { App, PresenceEntry } from './app.js';
import type { RoomData, RoomName, TimerMessage } from './declared.js';
import type { Target } from './target.js';

/** Answers a call later. Only the first answer counts. */
export interface Deferred<Reply = unknown> {
  (reply: Reply): void;
  /** Makes the call reject instead. */
  reject(error: unknown): void;
}

/** What `bind` returns. It gives `undefined` if the listener threw, or the process has exited. */
export type Bound<Listener extends (...args: never[]) => unknown> = (
  ...args: Parameters<Listener>
) => ReturnType<Listener> | undefined;

/** Where a follower begins. With neither, it gets only what is published from now on. */
export interface FollowOptions {
  /** The last cursor that it had. It may be a peer's input: `undefined` and `null` are none, and no value throws. */
  since?: unknown;
  /** Without `since`: it first gets this many of the latest messages. */
  last?: number;
}

/** What `follow` resolves to, before the first message is delivered. */
export interface FollowResult {
  /** If not, the journal no longer has all that came after `since`, and nothing is replayed. */
  complete: boolean;
  /** The follower gets every message after this one. */
  cursor: string;
}

/** What a follower gets: a message, or word that some were lost before that cursor. */
export type JournalMessage<Data = unknown> =
  | { room: string; cursor: string; data: Data; gap?: undefined }
  | { room: string; cursor: string; gap: true; data?: undefined };

/** What `info` gets after `watchPresence`. An entry in `joined` replaces any with its `id`. */
export interface PresenceChange<Meta = unknown> {
  type: 'presence';
  room: string;
  joined: PresenceEntry<Meta>[];
  left: PresenceEntry<Meta>[];
}

/** A process, as its own callbacks see it. Once it has exited, its sends, joins and timers do nothing. */
export interface Self<State = unknown, Input = unknown> {
  /** What `init` returned. Change it or replace it. */
  state: State;
  /** The spec's `input`. */
  readonly input: Input;
  readonly path: string;
  readonly app: App;
  /** A pino child that carries the path. */
  readonly log: Logger;
  /** Aborts when the process exits, or sooner for a callback that a stop, or the end of its link, has long waited for. */
  readonly signal: AbortSignal;
  /** Exits once this callback has returned. Messages that still wait are dropped. */
  stop(type?: 'normal' | 'shutdown'): void;
  /** Sends `info` the message once. Returns the function that cancels it. */
  after(ms: number, message?: TimerMessage): () => void;
  /** Sends `info` the message again and again; ticks don't pile up. Returns the function that cancels it. */
  every(ms: number, message?: TimerMessage): () => void;
  /** Sends `info` a `Down` when the target exits, or at once if it isn't running. Returns the function that cancels it. */
  monitor(target: Target): () => void;
  /**
   * Makes a function the process's own, for a listener on an emitter that others share: what it throws, rejects or
   * begins is this process's crash. It runs at once, not in the mailbox. After the exit it does nothing.
   */
  bind<Listener extends (...args: never[]) => unknown>(listener: Listener): Bound<Listener>;
  /** In `call`: reply later through the function returned, and free the mailbox meanwhile. */
  defer<Reply = unknown>(): Deferred<Reply>;
  /** Joins a room, and says whether it did. A worker gets the room's messages in `info`. */
  join(room: RoomName): boolean;
  /** Joins a room that a `journal` keeps, and gets a `JournalMessage` for each message, once and in order. It rejects while the store is down. */
  follow(room: RoomName, options?: FollowOptions): Promise<FollowResult>;
  leave(room: RoomName): void;
  /** Lists the process in the room's presence until it exits, and says whether it did. Called again, it changes `meta`, which is JSON. */
  track(room: string, meta?: unknown): boolean;
  untrack(room: string): void;
  /** Sends `info` a `PresenceChange` with everyone, and then the changes in batches. Returns the function that cancels it. */
  watchPresence(room: string): () => void;
  /** Sends to every member of a room, and returns how many on this node took it. */
  publish<Room extends RoomName>(room: Room, data: RoomData<Room>, options?: { exceptSelf?: boolean }): number;
}
