import type { Server } from 'node:net';
import type { HandlerRuntime } from '../handler/runtime.js';
import type { Rooms } from '../rooms/rooms.js';

/** What a server needs to know under `--nodes`, where the primary holds the ports. */
export interface ServerHost {
  /** Set if this node is stopping because a reload has replaced it, or because its primary has gone. */
  readonly departure: 'replaced' | 'orphaned' | undefined;
  /** Before it listens. With port 0, the servers of one path get one port. */
  introduce(server: Server, about: { path: string; reusePort?: boolean }): void;
}

/** What servers, clients and their connections need of their app. */
export interface ConnectionRuntime extends HandlerRuntime {
  readonly rooms: Rooms;
  readonly host: ServerHost | undefined;
  /** What an exited process left to finish by itself. It is destroyed when the app stops. */
  readonly lingering: Set<{ destroy(): void }>;
  /** Servers take any free loopback port, whatever their specs say. */
  readonly freePorts: boolean;
  /** The whole app is stopping, though this part of it may not have had its turn. */
  readonly draining: boolean;
  /** Why the broker is of no use now, in words that anyone may read. */
  readonly brokerTrouble: string | undefined;
}
