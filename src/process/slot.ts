import type { Process } from './process.js';
import type { Spec } from './spec.js';
import type { Code } from './swap.js';
import type { Watcher } from './trace.js';

/** A place in the tree. It holds what outlasts the restarts of the process that runs there. */
export class Slot {
  /** The latest process, which may have exited. */
  process: Process | undefined = undefined;
  restarts = 0;
  /** The handler to run, which a swap changes. A server's connections and a pool's members share one. */
  code: Code | undefined = undefined;
  traces: Watcher[] | undefined = undefined;
  /** The slots that the spec declares, kept so that they outlast a restart of this process too. */
  declared: Map<string, Slot> | undefined = undefined;
  /** Whatever else a kind of process hands on to its successor. */
  legacy: unknown = undefined;

  constructor(
    readonly spec: Spec,
    readonly parent: Slot | undefined,
    readonly id: string = spec.id,
  ) {}

  get path(): string {
    return `${this.parent?.path ?? ''}/${this.id}`;
  }

  /** The process, unless it has exited. */
  get live(): Process | undefined {
    return this.process?.alive ? this.process : undefined;
  }

  /** A server's connections run on its spec, without being what the spec declares. */
  get ownsSpec(): boolean {
    return this.spec !== this.parent?.spec;
  }
}
