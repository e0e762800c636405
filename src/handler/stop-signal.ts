import { orNothing } from '../base/errors.js';
import { runAfresh, type Owner } from '../base/owners.js';

/** A run's `self.signal`. It aborts at the run's end, or before that to free a callback which the end waits for. */
export class StopSignal {
  private controller: AbortController | undefined = undefined;
  /** What a client's `init` took, which must outlast the links. */
  private lifelong: AbortController | undefined = undefined;
  private interruption: unknown = undefined;

  get(ended: boolean): AbortSignal {
    this.controller ??= new AbortController();
    if (ended) this.controller.abort();
    return this.controller.signal;
  }

  /** Those who have it so far are not interrupted for a link that has ended. */
  keepForLife(): void {
    [this.lifelong, this.controller] = [this.controller, undefined];
  }

  interrupt(owner: Owner, all?: 'all'): void {
    for (const controller of [this.controller, all && this.lifelong]) {
      if (!controller || controller.signal.aborted) continue;
      // The listeners are the run's own work, whoever ends it.
      runAfresh(owner, () => controller.abort(this.interruption));
      this.interruption = controller.signal.reason;
    }
  }

  /** What is still to run, such as `close` and `terminate`, gets a signal that has not aborted. */
  renew(): void {
    if (this.controller?.signal.aborted) this.controller = undefined;
  }

  /** Whether the error is how an awaited operation says that it was interrupted. */
  caused(error: unknown): boolean {
    const { interruption } = this;
    if (interruption === undefined) return false;
    return error === interruption || orNothing(() => (error as Error).cause) === interruption;
  }
}
