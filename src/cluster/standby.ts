import { SockvisorError } from '../base/errors.js';
import { standbyChart } from '../process/chart.js';
import type { ExitReason } from '../process/exit.js';
import { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { Slot } from '../process/slot.js';
import type { RemoteMonitors } from './remote-monitors.js';

/** Keeps a global child's place and name on a node where it does not run. */
export class Standby extends Process {
  constructor(
    runtime: Runtime,
    slot: Slot,
    parent: Process | undefined,
    private readonly elsewhere: RemoteMonitors,
  ) {
    super(runtime, slot, parent, standbyChart);
  }

  override unsupported(operation: string): SockvisorError {
    const message = `${this.path} does not run on this node, so it has no ${operation} here. Use the node that holds it.`;
    return new SockvisorError('UNSUPPORTED', message);
  }

  /** Its own exit counts too: this node is taking the child over, or will know no more of it. */
  override monitorAnywhere(listener: (reason: ExitReason) => void): () => void {
    const cancel = (): void => cancels.forEach((each) => each());
    const tell = (reason: ExitReason): void => (cancel(), listener(reason));
    const cancels = [this.monitor(tell), this.elsewhere.add(tell)];
    return cancel;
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
