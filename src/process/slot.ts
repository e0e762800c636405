import type { Process } from './process.js';
import type { Spec } from './spec.js';
import type { Status } from './status.js';
import type { Code } from './swap.js';
import type { Watcher } from './trace.js';

/** The way to a global child, which one node runs for all. */
export interface Elsewhere {
  readonly node: string;
  /** Whether this node holds it. */
  readonly here: boolean;
  /** Set when its process is stopped only to make way for another. Its supervisor clears it. */
  moving: boolean;
  cast(message: unknown): boolean;
  send(data: unknown, options: object | undefined): boolean;
  call(request: unknown, timeout: number): Promise<unknown>;
  /** `undefined` if no node answers. */
  status(): Promise<Status | undefined>;
}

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
  declare elsewhere?: Elsewhere;
  /** A place that is shown below this one, though its process does not run it. */
  declare annex?: Slot;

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

  /** What is shown below it. */
  get below(): Slot[] {
    return [...(this.process?.children() ?? []), ...(this.annex ? [this.annex] : [])];
  }

  /** A server's connections run on its spec, without being what the spec declares. */
  get ownsSpec(): boolean {
    return this.spec !== this.parent?.spec;
  }
}
