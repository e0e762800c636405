// What a program may declare for all of its code, with `declare module 'sockvisor'`. While one of these interfaces is
// empty, what it stands for is untyped.
import type { Prepared } from '../wire/message.js';
import type { Down } from './callbacks.js';
import type { JournalMessage, PresenceChange } from './self.js';

/** Add each room's name, or a pattern such as `` [room: `doc:${string}`] ``, with what is published there. */
export interface Rooms {}

/** Add a member, of any name, for each message that `after` and `every` may send. It types the `info` callback too. */
export interface Infos {}

/** Add each process's name or path, with `typeof` its spec or with its `Protocol`. It types `app.ref(name)`. */
export interface Processes {}

/** What a process takes. `call` is a union of functions, each from one request to its reply. */
export interface Protocol {
  cast?: unknown;
  call?: (request: never) => unknown;
}

/** `Rooms`, or any data in any room if that is empty. */
export type RoomTypes = [keyof Rooms] extends [never] ? Record<string, unknown> : Rooms;

/** The name of a room. */
export type RoomName = keyof RoomTypes & string;

/** What may be published to a room. */
export type RoomData<Room extends RoomName> = RoomTypes[Room] | Prepared<RoomTypes[Room]>;

/** What a timer may send. */
export type TimerMessage = [keyof Infos] extends [never] ? unknown : Infos[keyof Infos];

/** What the `info` callback gets. */
export type InfoMessage = [keyof Infos] extends [never]
  ? unknown
  : | Infos[keyof Infos]
    | Down
    | PresenceChange
    | { type: 'idle' }
    | ([keyof Rooms] extends [never] ? never : Rooms[keyof Rooms] | JournalMessage<Rooms[keyof Rooms]>);

/** The requests of a protocol's `call`. */
export type RequestOf<Call> = Call extends (request: infer Request) => unknown ? Request : never;

/** The reply to one of them. */
export type ReplyTo<Call, Request> = Call extends (request: infer Asked) => infer Reply
  ? Request extends Asked
    ? Awaited<Reply>
    : never
  : never;
