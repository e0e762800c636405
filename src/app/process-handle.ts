import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import type { AnyActor } from 'xstate';
import { ActorProcess } from '../process/actor.js';
import { calledFromWithin, running } from '../process/caller.js';
import { describe, SockvisorError } from '../process/errors.js';
import { describeExit, exitedError, NORMAL, type ExitReason } from '../process/exit.js';
import { callable, deadline, demand, shape } from '../process/options.js';
import type { Process } from '../process/process.js';
import type { Elsewhere, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Code, SwapOptions, SwapResult } from '../process/swap.js';
import * as sys from '../process/sys.js';
import { trace, type TraceOptions, type TraceSink } from '../process/trace.js';
import type { ProcessRef, WaitOptions } from './refs.js';

/** How a ref finds its process: anew at each use, or pinned to one. */
export interface Locator {
  /** What to call it when it is not found. */
  readonly label: string;
  readonly slot: Slot | undefined;
  readonly pinned?: Process;
}

const checkWait = shape({ timeout: deadline });

/** What every ref can do. */
export class ProcessHandle implements ProcessRef {
  readonly #locator: Locator;

  constructor(locator: Locator) {
    this.#locator = locator;
  }

  get path(): string {
    return this.#locator.slot?.path ?? this.#locator.label;
  }

  get actor(): AnyActor {
    const process = this.latest();
    return (process instanceof ActorProcess && process.inner) || process.actor;
  }

  cast(message: unknown): boolean {
    return (this.elsewhere() ?? this.live())?.cast(message) ?? false;
  }

  async call(request: unknown, options?: WaitOptions): Promise<unknown> {
    return (this.elsewhere() ?? this.running()).call(request, this.timeout(options));
  }

  stop(): Promise<void> {
    return this.#end((process) => process.stop(NORMAL));
  }

  kill(): Promise<void> {
    return this.#end((process) => process.kill());
  }

  async status(): Promise<Status> {
    // What was cast just before gets its turn first.
    await undefined;
    const remote = this.elsewhere() && (await this.elsewhere()?.status());
    const process = this.latest();
    const node = process.slot.elsewhere?.node;
    return remote ?? { ...process.status(), ...(node && { node }) };
  }

  async getState(options?: WaitOptions): Promise<unknown> {
    return sys.getState(this.running(), this.timeout(options));
  }

  async replaceState(replace: (state: unknown) => unknown, options?: WaitOptions): Promise<unknown> {
    demand(callable, replace, this.path, 'the argument of replaceState');
    return sys.replaceState(this.running(), replace, this.timeout(options));
  }

  async suspend(options?: WaitOptions): Promise<void> {
    return sys.suspend(this.running(), this.timeout(options));
  }

  async resume(): Promise<void> {
    return sys.resume(this.running());
  }

  trace(sink?: TraceSink, options?: TraceOptions): () => void {
    const { slot } = this.latest();
    return running.terminal && !running.process
      ? running.terminal.trace(slot, sink, options)
      : trace(slot, sink, options);
  }

  monitor(listener: (reason: ExitReason) => void): () => void {
    demand(callable, listener, this.path, 'the argument of monitor');
    const process = this.latest();
    let cancelled = false;
    // Later, so that it cannot get in the middle of the exit, nor take anything with it by throwing.
    const tell = (reason: ExitReason): void => {
      Promise.resolve()
        .then(() => cancelled || listener(reason))
        .catch((error) => process.report({ type: 'warning', detail: `A monitor threw: ${describe(error)}`, error }));
    };
    const cancel = process.alive ? process.monitor(tell) : tell(process.ending?.reason ?? NORMAL);
    return () => {
      cancelled = true;
      cancel?.();
    };
  }

  async swap(handler: object, options?: SwapOptions): Promise<SwapResult> {
    const [code, slot] = this.#code();
    return code.swap(slot, handler, options);
  }

  async rollback(options?: WaitOptions): Promise<SwapResult> {
    const [code, slot] = this.#code();
    return code.rollback(slot, this.timeout(options));
  }

  toJSON(): string {
    return this.path;
  }

  [inspect.custom](): string {
    return `Ref(${this.path})`;
  }

  /** The way to a global child, unless this node runs it. */
  protected elsewhere(): Elsewhere | undefined {
    const { slot, pinned } = this.#locator;
    const stale = pinned !== undefined && pinned.phase !== 'standby';
    return slot?.elsewhere?.here === false && !stale ? slot.elsewhere : undefined;
  }

  /** The process, if it runs. */
  protected live(): Process | undefined {
    const process = this.#locator.pinned ?? this.#locator.slot?.process;
    return process?.alive ? process : undefined;
  }

  /** The process, which may have exited. */
  protected latest(): Process {
    const process = this.#locator.pinned ?? this.#locator.slot?.process;
    if (process) return process;
    throw new SockvisorError('NOT_FOUND', `Nothing runs at '${this.path}'. app.tree() lists the names and paths.`);
  }

  protected running(): Process {
    const process = this.latest();
    if (process.alive) return process;
    const reason = process.ending?.reason ?? NORMAL;
    if (this.#locator.pinned) throw exitedError(process.path, reason);
    throw new SockvisorError(
      'NOT_FOUND',
      `${process.path} is down (${describeExit(reason)}). Restart it, or wait until it is.`,
    );
  }

  protected timeout(options: WaitOptions = {}, otherwise = 5000): number {
    demand(checkWait, options, this.path);
    return options.timeout ?? otherwise;
  }

  /** A child that is down takes the handler for its next start. A server's connection has none. */
  #code(): [Code, Slot] {
    const { slot, kind } = this.latest();
    if (kind === 'connection' || this.#locator.pinned) this.running();
    if (slot.code) return [slot.code, slot];
    throw new SockvisorError(
      'SWAP_FAILED',
      `${slot.path} is a ${kind}, which has no handler. Swap one of its children.`,
    );
  }

  async #end(how: (process: Process) => void): Promise<void> {
    const process = this.latest();
    const own = calledFromWithin(process);
    // A trace sink or a subscriber runs in the middle of a step that must finish first.
    if (running.observers > 0) await undefined;
    how(process);
    // It would wait for the very callback that waits for it.
    if (own) return;
    await process.gone();
    // A turn for its supervisor, so that the next line finds a quick restart done.
    await setImmediate();
  }
}
