import type { App } from '../public/app.js';
import type { FollowOptions, FollowResult } from '../public/self.js';
import type { Target } from '../public/target.js';
import type { Clock } from '../base/clock.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { HandlerProcess } from './handler-process.js';

/** What a process needs of the rooms. */
export interface RoomAccess {
  join(member: HandlerProcess, room: string, viaInfo: boolean): void;
  leave(member: HandlerProcess, room: string): void;
  follow(member: HandlerProcess, room: string, options: FollowOptions, viaInfo: boolean): Promise<FollowResult>;
  track(member: HandlerProcess, room: string, meta: unknown): boolean;
  untrack(member: HandlerProcess, room: string): void;
  watchPresence(member: HandlerProcess, room: string): () => void;
  publish(room: string, data: unknown, except: HandlerProcess | undefined, sender: HandlerProcess): number;
}

/** What a handler's `self` needs of its app. */
export interface HandlerRuntime extends Runtime {
  readonly app: App;
  /** For `after`, `every` and `idleTimeout`. */
  readonly clock: Clock;
  readonly rooms: RoomAccess;
  /** The process that runs there, or else the one that a ref is pinned to. */
  find(target: Target): Process | undefined;
}
