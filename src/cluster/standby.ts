import { SockvisorError } from '../base/errors.js';
import { standbyChart } from '../process/chart.js';
import { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { Slot } from '../process/slot.js';

/** Keeps a global child's place and name on a node where it does not run. */
export class Standby extends Process {
  constructor(runtime: Runtime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent, standbyChart);
  }

  override unsupported(operation: string): SockvisorError {
    const message = `${this.path} does not run on this node, so it has no ${operation} here. Use the node that holds it.`;
    return new SockvisorError('UNSUPPORTED', message);
  }

  readState(): never {
    throw this.unsupported('state');
  }

  protected override shownState(): null {
    return null;
  }

  protected setUp(): void {}

  protected onExit(): void {}
}
