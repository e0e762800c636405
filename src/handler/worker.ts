import type { WorkerSpec } from '../public/worker.js';
import { schedule } from '../base/clock.js';
import type { ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import { HandlerProcess } from './handler-process.js';
import { ProcessSelf } from './process-self.js';
import type { HandlerRuntime } from './runtime.js';

const IDLE = Object.freeze({ type: 'idle' });

export class Worker extends HandlerProcess {
  readonly self: ProcessSelf = new ProcessSelf(this);
  private cancelIdle: (() => void) | undefined = undefined;

  constructor(runtime: HandlerRuntime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent, slot.spec as WorkerSpec);
  }

  protected override started(): void {
    super.started();
    this.watchIdle();
  }

  protected override countIn(type: 'cast' | 'call' | 'info', data: unknown): void {
    if (data !== IDLE) this.watchIdle();
    super.countIn(type, data);
  }

  protected override onExit(reason: ExitReason): void {
    this.cancelIdle?.();
    super.onExit(reason);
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
