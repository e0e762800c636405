import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
import type { Report } from './events.js';
import type { Process } from './process.js';
import type { Slot } from './slot.js';
import type { Spec } from './spec.js';

/** Decides what runs in a slot. A supervisor asks it, and knows nothing of the kinds of process, nor of other nodes. */
export interface Placement {
  /** Before each start, which waits for it. */
  reserve(slot: Slot): Promise<void> | undefined;
  /** Makes the slot's next process, without starting it. */
  create(slot: Slot, parent: Process | undefined): Process;
  /** The slot's process is down, and stays down. */
  vacate(slot: Slot): void;
}

/** What the processes of one app share. Two apps share nothing. */
export interface Runtime {
  readonly logger: Logger;
  readonly inspect: ((event: InspectionEvent) => void) | undefined;
  readonly names: Map<string, Process>;
  /** Throws `INVALID_SPEC` unless the spec, and all below it, could run under that path. */
  check(spec: unknown, parentPath: string): asserts spec is Spec;
  readonly placement: Placement;
  exited(process: Process): void;
  report(source: Process, report: Report): void;
}
