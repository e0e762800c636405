import { readSync, writeSync } from 'node:fs';
import { orNothing, SockvisorError } from '../../base/errors.js';
import type { SwapBarrier } from '../../swap/changeover.js';
import type { Endpoint } from '../../base/endpoint.js';
import { ASIDE_FD, Verdict, type Aside, type PrimaryApi } from '../protocol.js';

/**
 * A node's side of one swap. It waits for the other nodes' callbacks with its event loop turning, and stands still
 * only from the moment that all are idle until all have migrated: a timer that ran in between could change a state.
 */
export class Barrier implements SwapBarrier {
  private invited = false;

  constructor(
    private readonly primary: Endpoint<PrimaryApi>,
    private readonly round: number,
  ) {}

  meet(): Promise<void> | undefined {
    if (this.invited && this.reach('idle') === Verdict.go) return undefined;
    return this.primary.ask('settled', this.round).then(() => void (this.invited = true));
  }

  vote(): void {
    this.reach('ready');
  }

  /** Blocks until the primary answers, or has gone. */
  private reach(step: 'idle' | 'ready'): string {
    const answer = Buffer.from(Verdict.off);
    orNothing(() => {
      writeSync(ASIDE_FD, `${JSON.stringify({ round: this.round, step } satisfies Aside)}\n`);
      for (;;) {
        try {
          return readSync(ASIDE_FD, answer, 0, 1, null);
        } catch (error) {
          // A signal interrupts the wait, and the answer is still to come.
          if ((error as NodeJS.ErrnoException).code !== 'EINTR') throw error;
        }
      }
    });
    if (answer.toString() === Verdict.off) throw new SockvisorError('SWAP_FAILED', 'The swap was called off.');
    return answer.toString();
  }
}
