import type { Code } from './code.js';
import type { ExitReason } from './exit.js';
import type { Process } from './process.js';
import type { Runtime } from './runtime.js';
import type { Spec } from './spec.js';
import type { Status } from './status.js';
import type { Watcher } from './watchers.js';

/** What reaches a process on any node. A process is this itself. */
export interface Reachable {
  cast(message: unknown): boolean;
  call(request: unknown, timeout: number): Promise<unknown>;
  send(data: unknown, options: object | undefined): boolean;
}

export type Control = 'stop' | 'kill' | 'suspend' | 'resume';

/** The way to a slot's process, where another node may run it. */
export interface Remote extends Reachable {
  /** Whether this node has it for now. */
  readonly here: boolean;
  /** The id of this node. */
  readonly node: string;
  /** `undefined` if no node answers. */
  status(): Promise<Status | undefined>;
  /** It could not start here. Says whether that is seen to, so that the slot may simply be started again. */
  giveBack(): Promise<boolean>;
  /** Has the node that runs it do that. */
  control(action: Control, timeout: number): Promise<void>;
  /** The slot's next process: from `make` if this node has it, and else one that keeps its place meanwhile. */
  runOrStandBy(runtime: Runtime, parent: Process | undefined, make: () => Process): Process;
  exited(process: Process): void;
  /** It has exited by itself, and its `restart` says that it stays down. */
  finished(reason: ExitReason): void;
}

/** A place in the tree. It holds what outlasts the restarts of the process that runs there. */
export class Slot {
  /** The latest process, which may have exited. */
  process: Process | undefined = undefined;
  restarts = 0;
  /** The handler to run, which a swap changes. A server's connections and a pool's members share one. */
  code: Code | undefined = undefined;
  remote: Remote | undefined = undefined;
  traces: Watcher[] | undefined = undefined;
  /** The slots that the spec declares, kept so that they outlast a restart of this process too. */
  declared: Map<string, Slot> | undefined = undefined;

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

/** What a kind of process keeps through restarts: one value for each slot, made on first use. */
export function perSlot<Value extends object>(create: () => Value): (slot: Slot) => Value {
  const values = new WeakMap<Slot, Value>();
  return (slot) => {
    if (!values.has(slot)) values.set(slot, create());
    return values.get(slot) as Value;
  };
}
