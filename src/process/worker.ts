import { schedule } from './clock.js';
import type { ExitReason } from './exit.js';
import { HandlerProcess, handlerOptionChecks, type HandlerOptions } from './handler-process.js';
import { callbackChecks, type WorkerHandler } from './handler.js';
import { interval, shape, type Checks } from './options.js';
import type { Process } from './process.js';
import type { Runtime } from './runtime.js';
import { ProcessSelf } from './self.js';
import type { Slot } from './slot.js';
import { specChecks, type SpecOptions } from './spec.js';

/** What `worker` takes. */
export interface WorkerOptions<State = unknown, Input = unknown, Cast = unknown, Request = unknown, Reply = unknown>
  extends SpecOptions, HandlerOptions<Input> {
  handler: WorkerHandler<State, Input, Cast, Request, Reply>;
  /** After this long without a message, `info` gets `{ type: 'idle' }`, once. */
  idleTimeout?: number;
}

/** What `worker` returns. */
export interface WorkerSpec<State = unknown, Cast = unknown, Request = unknown, Reply = unknown> extends Readonly<
  WorkerOptions<State, unknown, Cast, Request, Reply>
> {
  readonly kind: 'worker';
}

/** A process with a handler and no socket. */
export function worker<State = undefined, Input = unknown, Cast = unknown, Request = unknown, Reply = unknown>(
  options: WorkerOptions<State, Input, Cast, Request, Reply>,
): WorkerSpec<State, Cast, Request, Reply> {
  return { ...options, kind: 'worker' };
}

export const checkWorkerHandler = shape(callbackChecks);

export const checkWorker = shape(
  {
    ...specChecks,
    ...handlerOptionChecks,
    handler: checkWorkerHandler,
    idleTimeout: interval,
  } satisfies Checks<WorkerSpec>,
  ['id', 'handler'],
);

const IDLE = Object.freeze({ type: 'idle' });

export class Worker extends HandlerProcess {
  readonly self: ProcessSelf = new ProcessSelf(this);
  private cancelIdle: (() => void) | undefined = undefined;

  constructor(runtime: Runtime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent, slot.spec as WorkerSpec);
  }

  protected override started(): void {
    super.started();
    this.watchIdle();
  }

  protected override taking(message: unknown): void {
    if (message !== IDLE) this.watchIdle();
  }

  protected override release(reason: ExitReason): void {
    this.cancelIdle?.();
    super.release(reason);
  }

  private watchIdle(): void {
    const { idleTimeout } = this.slot.spec as WorkerSpec;
    if (idleTimeout === undefined || this.ending) return;
    this.cancelIdle?.();
    const wake = (): void =>
      this.mailbox.ready ? this.mailbox.offer({ run: () => this.handleInfo(IDLE) }) : this.watchIdle();
    this.cancelIdle = schedule(idleTimeout, wake, this.runtime.clock);
  }
}
