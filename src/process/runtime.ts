import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
// eslint-disable-next-line no-restricted-imports -- `self.app` is the one way up, and only its type is needed here.
import type { App } from '../app/app.js';
import type { Clock } from './clock.js';
import type { Report } from './events.js';
import type { HandlerProcess } from './handler-process.js';
import type { Process } from './process.js';
import type { Slot } from './slot.js';
import type { Spec } from './spec.js';
import type { Target } from './target.js';

export type { App };

/** What a process needs of the rooms. */
export interface RoomAccess {
  join(member: HandlerProcess, room: string, viaInfo: boolean): void;
  leave(member: HandlerProcess, room: string): void;
  publish(room: string, data: unknown, except?: HandlerProcess): number;
}

/** What `sockvisor/testing` changes about an app. */
export interface Rigging {
  readonly clock: Clock;
  /** Servers take any free loopback port, whatever their specs say. */
  readonly freePorts: boolean;
}

/** What the processes of one app share. Two apps share nothing. */
export interface Runtime extends Rigging {
  readonly app: App;
  readonly logger: Logger;
  readonly inspect: ((event: InspectionEvent) => void) | undefined;
  readonly names: Map<string, Process>;
  readonly rooms: RoomAccess;
  /** What an exited process left to finish by itself. It is destroyed when the app stops. */
  readonly lingering: Set<{ destroy(): void }>;
  /** Throws `INVALID_SPEC` unless the spec, and all below it, could run under that path. */
  check(spec: unknown, parentPath: string): asserts spec is Spec;
  /** Makes the process that the slot's spec describes, without starting it. */
  create(slot: Slot, parent: Process | undefined): Process;
  /** Before a global child starts: settles which node runs it. */
  contend(slot: Slot): Promise<void> | undefined;
  /** A global child stays down on this node. */
  resign(slot: Slot): void;
  find(target: Target): Process | undefined;
  exited(process: Process): void;
  report(source: Process, report: Report): void;
}
