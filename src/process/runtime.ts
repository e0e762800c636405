import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
import type { Context } from '../base/contexts.js';
import type { Check } from '../base/options.js';
import type { Owner } from '../base/owners.js';
import type { Awaiter } from './caller.js';
import type { Report } from './events.js';
import type { Process } from './process.js';
import type { Slot } from './slot.js';
import type { Spec } from './spec.js';

/** All that an app knows of one kind of process: a row of the table in `app/kinds.ts`. */
export interface KindRow<Of extends Spec = Spec, In extends Runtime = Runtime> {
  create(runtime: In, slot: Slot, parent: Process | undefined): Process;
  readonly check: Check;
  /** For a kind whose code can be swapped. */
  readonly handler?: { of(spec: Of): object; readonly check: Check };
  /** Restores what a call's reply has lost on its way from another node. */
  revive?(handler: object, reply: unknown): unknown;
}

/** A spec that sockvisor makes for itself brings its row along, under this key, and is not checked. */
export const OWN_ROW = Symbol('row');
export type OwnRow = Omit<KindRow, 'check'>;

/** What the processes of one app share. Two apps share nothing. */
export interface Runtime {
  readonly logger: Logger;
  readonly inspect: ((event: InspectionEvent) => void) | undefined;
  /** Whether strays are contained. */
  readonly contains: boolean;
  /** Owns the work of whoever only looks: trace sinks, subscribers, monitors and the inspector. */
  readonly observer: Owner;
  readonly awaiter: Awaiter;
  /** Where the app was started. What has no sender runs in a copy of it. */
  readonly context: Context;
  readonly names: Map<string, Process>;
  /** `checkSpec` throws `INVALID_SPEC` unless the spec, and all below it, could run under that path. */
  readonly kinds: { checkSpec(spec: unknown, parentPath: string): void; rowOf(spec: Spec): KindRow };
  /** With a broker, it settles which node runs a global child. Each start waits for `reserve`. */
  readonly cluster: { reserve(slot: Slot): Promise<void> | undefined } | undefined;
  /** Makes the slot's next process, without starting it. So a supervisor knows nothing of the kinds of process. */
  create(slot: Slot, parent: Process | undefined): Process;
  /** The slot's process is down, and stays down. */
  vacate(slot: Slot): void;
  /** An error has escaped work that no process can be crashed for. One of many may be kept out of the log. */
  reportStray(path: string, error: unknown, more?: { user: string | undefined; quiet: boolean }): void;
  exited(process: Process): void;
  report(source: Process, report: Report): void;
}

/** An owner whose strays crash nothing. It does not refer to any process. */
export function loggingOwner(runtime: Runtime, path: string): Owner {
  return { path, tracked: runtime.contains, strayed: (error) => runtime.reportStray(path, error) };
}
