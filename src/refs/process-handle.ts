import { inspect } from 'node:util';
import type { AnyActor } from 'xstate';
import type { ProcessRef, Ref, SwapOptions, SwapResult, WaitOptions } from '../public/refs.js';
import { describe } from '../base/errors.js';
import { callable, demand } from '../base/options.js';
import { runAs } from '../base/owners.js';
import { nextTurn } from '../base/turns.js';
import { globalChildAt } from '../cluster/global-child.js';
import { ActorProcess } from '../actor/actor-process.js';
import { insideCallback } from '../process/caller.js';
import { NORMAL, notRunning, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import { guardSubscribers } from '../process/subscribers.js';
import * as sys from '../process/sys.js';
import { observers } from '../process/watchers.js';
import { swappableAt, type SwappableCode } from '../swap/swappable-code.js';
import { currentTerminal } from '../trace/terminal.js';
import { trace, type TraceOptions, type TraceSink } from '../trace/trace.js';
import type { Locator } from './locator.js';

const FAIR_SHARE = 16;
let deadMonitored = 0;

export const LOCATOR = Symbol('locator');
export const REF_TO = Symbol('refTo');

/** What every ref can do. */
export abstract class ProcessHandle implements ProcessRef {
  readonly #locator: Locator;

  constructor(locator: Locator) {
    this.#locator = locator;
  }

  /** Set if the target is a ref, of whichever app. */
  static locatorOf(target: unknown): Locator | undefined {
    return typeof target === 'object' && target !== null && #locator in target ? target.#locator : undefined;
  }

  /** For the handles of each kind. Under a symbol, so that no prompt offers it. */
  protected get [LOCATOR](): Locator {
    return this.#locator;
  }

  get path(): string {
    return this.#locator.path;
  }

  get actor(): AnyActor {
    const process = this.#locator.latest();
    return guardSubscribers(
      (process instanceof ActorProcess && process.inner) || process.lendActor(),
      process.runtime.observer,
    );
  }

  cast(message: unknown): boolean {
    return (this.#locator.remote() ?? this.#locator.live())?.cast(message) ?? false;
  }

  async call(request: unknown, options?: WaitOptions): Promise<unknown> {
    return (this.#locator.remote() ?? this.#locator.running()).call(request, this.#locator.timeout(options));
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
    const remote = this.#locator.remote() && (await this.#locator.remote()?.status());
    const process = this.#locator.latest();
    const node = globalChildAt(process.slot)?.node;
    return remote ?? { ...process.status(), ...(node && { node }) };
  }

  async getState(options?: WaitOptions): Promise<unknown> {
    return sys.getState(this.#locator.running(), this.#locator.timeout(options));
  }

  async replaceState(replace: (state: unknown) => unknown, options?: WaitOptions): Promise<unknown> {
    demand(callable, replace, this.path, 'the argument of replaceState');
    return sys.replaceState(this.#locator.running(), replace, this.#locator.timeout(options));
  }

  async suspend(options?: WaitOptions): Promise<void> {
    return sys.suspend(this.#locator.running(), this.#locator.timeout(options));
  }

  async resume(): Promise<void> {
    return sys.resume(this.#locator.running());
  }

  trace(sink?: TraceSink, options?: TraceOptions): () => void {
    const { slot } = this.#locator.latest();
    const terminal = currentTerminal();
    return terminal && !insideCallback('any') ? terminal.trace(slot, sink, options) : trace(slot, sink, options);
  }

  monitor(listener: (reason: ExitReason) => void): () => void {
    demand(callable, listener, this.path, 'the argument of monitor');
    const process = this.#locator.found();
    const observer = process?.runtime.observer;
    const dead = !process?.alive;
    let cancelled = false;
    // Later, so that it cannot get in the middle of the exit, nor take anything with it by throwing.
    const tell = (reason: ExitReason): void => {
      // A listener that monitors again at once would otherwise keep the loop, and the restart, from ever running.
      (dead && ++deadMonitored % FAIR_SHARE === 0 ? nextTurn() : Promise.resolve())
        .then(() => cancelled || runAs(observer, () => listener(reason)))
        .catch((error) => process?.report({ type: 'warning', detail: `A monitor threw: ${describe(error)}`, error }));
    };
    const cancel = process?.alive ? process.monitor(tell) : tell(process?.ending?.reason ?? notRunning(this.path));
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
    return code.rollback(slot, this.#locator.timeout(options));
  }

  toJSON(): string {
    return this.path;
  }

  [inspect.custom](): string {
    return `Ref(${this.path})`;
  }

  /** A ref of the same make to another process. */
  protected abstract [REF_TO](target: Process | Slot): Ref;

  /** A child that is down takes the handler for its next start. A server's connection has none. */
  #code(): [SwappableCode, Slot] {
    const { slot, kind } = this.#locator.latest();
    if (kind === 'connection' || this.#locator.pinned) this.#locator.running();
    return [swappableAt(slot), slot];
  }

  async #end(how: (process: Process) => void): Promise<void> {
    const process = this.#locator.latest();
    const own = insideCallback(process, { below: true });
    // A trace sink or a subscriber runs in the middle of a step that must finish first.
    if (observers.depth > 0) await undefined;
    how(process);
    // It would wait for the very callback that waits for it.
    if (own) return;
    await process.gone();
    // A turn for its supervisor, so that the next line finds a quick restart done.
    await nextTurn();
  }
}
