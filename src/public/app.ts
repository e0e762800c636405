import type { ExitReason } from '../process/exit.js';
import type { Spec } from '../process/spec.js';
import type { Processes, RoomData, RoomName } from './declared.js';
import type { ChildInfo, DeclaredRef, Ref, RefOf } from './refs.js';

/** One member of a room. A worker has no `id` or `user`. */
export interface Member {
  path: string;
  id?: string;
  user?: string;
}

/** One process that is tracked in a room. */
export interface PresenceEntry<Meta = unknown> {
  /** That of a server's connection. Any other process goes by its path and node. */
  id: string;
  user: string | undefined;
  /** The node's name. */
  node: string;
  meta: Meta;
}

/** A user's id. `42` and `'42'` are the same user. */
export type UserId = string | number | bigint;

/** A process and all below it, as plain data. */
export interface TreeNode extends ChildInfo {
  children: TreeNode[];
}

/** A running tree. */
export interface App {
  /** Resolves with the root's exit reason, once nothing of the app is left. It never rejects. */
  readonly done: Promise<ExitReason>;
  /** Stops everything, last started first. Safe to call twice. In a callback, it resolves without waiting. */
  stop(): Promise<void>;
  /** A ref to the process that has this name or path now, or `undefined`. It does not follow a restart. */
  whereis(nameOrPath: string): Ref | undefined;
  /** A ref that follows restarts. Given the spec, it has the handler's types. */
  ref<Of extends Spec>(spec: Of): RefOf<Of>;
  /** With the types that `Processes` declares for it. */
  ref<Name extends keyof Processes>(nameOrPath: Name): DeclaredRef<Processes[Name]>;
  ref(nameOrPath: string): Ref;
  /** The whole tree, as plain data. */
  tree(): TreeNode;
  /** Sends to every member of a room, and returns how many on this node took it. `except` is a connection's id. */
  publish<Room extends RoomName>(room: Room, data: RoomData<Room>, options?: { except?: string }): number;
  /** Publishes to a room that a `journal` keeps, once the message is stored, and resolves to its cursor. */
  append<Room extends RoomName>(room: Room, data: RoomData<Room>): Promise<string>;
  /** Sends to all of a user's connections, and returns how many on this node took it. */
  sendToUser(user: UserId, data: unknown): number;
  /** Sends to one connection, and says whether it is on this node and took it. */
  sendToConnection(id: string, data: unknown): boolean;
  /** Closes all of a user's connections, and returns how many were on this node. */
  closeUser(user: UserId, code?: number, reason?: string): number;
  /** Closes one connection, and says whether it was on this node. */
  closeConnection(id: string, code?: number, reason?: string): boolean;
  /** A room's members on this node. */
  members(room: string): Member[];
  /** Who is tracked in a room, on all nodes. It waits up to a second for one that is silent, and goes on without it. */
  presence<Meta = unknown>(room: string): Promise<PresenceEntry<Meta>[]>;
  /** The rooms on this node, with how many members each has. */
  rooms(): Map<string, number>;
  /** The app's metrics in Prometheus's text format. Needs prom-client. */
  metrics(): Promise<string>;
}
