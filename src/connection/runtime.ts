import type { HandlerRuntime } from '../handler/runtime.js';
import type { Rooms } from '../rooms/rooms.js';

/** What servers, clients and their connections need of their app. */
export interface ConnectionRuntime extends HandlerRuntime {
  readonly rooms: Rooms;
  /** What an exited process left to finish by itself. It is destroyed when the app stops. */
  readonly lingering: Set<{ destroy(): void }>;
  /** Servers take any free loopback port, whatever their specs say. */
  readonly freePorts: boolean;
}
