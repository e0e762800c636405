import { now, schedule } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import type { ExitReason } from '../process/exit.js';
import type { RemoteCalls } from './remote-calls.js';

/**
 * The monitors of a global child that runs on another node. Its holder announces an exit, but a node that dies cannot,
 * and a broker may lose the word. So while there are monitors, the holder is also asked which run it has.
 */
export class RemoteMonitors {
  private readonly listeners = new Set<(reason: ExitReason) => void>();
  private stopAsking: (() => void) | undefined;

  constructor(
    private readonly name: string,
    private readonly calls: RemoteCalls,
    private readonly leaseTime: number,
  ) {}

  add(listener: (reason: ExitReason) => void): () => void {
    this.listeners.add(listener);
    this.stopAsking ??= this.keepAsking();
    return () => void (this.listeners.delete(listener) && this.listeners.size === 0 && this.stop());
  }

  tell(reason: ExitReason): void {
    const listeners = [...this.listeners];
    this.listeners.clear();
    this.stop();
    for (const listener of listeners) listener(reason);
  }

  private stop(): void {
    this.stopAsking?.();
    this.stopAsking = undefined;
  }

  private keepAsking(): () => void {
    const { name, calls, leaseTime } = this;
    const interval = leaseTime / 10;
    let [heardAt, asking, cancel] = [now(), true, (): void => {}];
    let first: { run?: string } | undefined;
    const gone = (why: string): void => this.tell({ type: 'crash', error: new SockvisorError('NOT_FOUND', why) });
    const ask = async (): Promise<void> => {
      const answer = await calls.probe(name, 2 * interval).catch(() => undefined);
      if (!asking) return;
      if (answer) [first, heardAt] = [first ?? answer, now()];
      if (answer && answer.run !== first?.run) gone(`${name} has exited on another node, and its reason was lost.`);
      else if (now() - heardAt > leaseTime / 2)
        gone(`No node answers for ${name}. Its node may have died or been cut off.`);
      else cancel = schedule(interval, () => void ask());
    };
    void ask();
    return () => ((asking = false), cancel());
  }
}
