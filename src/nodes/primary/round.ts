import { schedule } from '../../base/clock.js';
import { Verdict } from '../protocol.js';
import type { NodeProcess } from './node-process.js';

/** How long nodes stand still for the others before they serve on and try again. It doubles each time. */
const STANDSTILL_MS = { first: 25, most: 800 };

/**
 * - `working`: it waits for its own callbacks.
 * - `settled`: it has found none in progress, and serves on until it is invited.
 * - `idle`: it has again, and stands still.
 * - `ready`: it has migrated its states, and stands still.
 */
type Step = 'working' | 'settled' | 'idle' | 'migrating' | 'ready';

/** Brings the nodes of one swap to the same instant, so that all of them change or none. */
export class Round {
  outcome: 'open' | 'committed' | 'off' = 'open';
  private readonly steps = new Map<NodeProcess, Step>();
  private readonly invitations = new Map<NodeProcess, () => void>();
  private standstill = STANDSTILL_MS.first;
  private cancelWait: (() => void) | undefined;

  constructor(
    readonly number: number,
    nodes: readonly NodeProcess[],
    private readonly maxStill: number,
    private readonly tooLong: (ms: number) => void,
  ) {
    for (const node of nodes) this.steps.set(node, 'working');
  }

  /** Those that the others wait for. */
  get laggards(): NodeProcess[] {
    return [...this.at('working'), ...this.at('migrating')];
  }

  /** Once the round is off, a node is invited at once, and learns of it at its next step. */
  settled(node: NodeProcess): Promise<void> {
    return new Promise((invite) => {
      if (this.outcome !== 'open' || !this.steps.has(node)) return invite();
      this.invitations.set(node, invite);
      this.steps.set(node, 'settled');
      this.advance();
    });
  }

  reached(node: NodeProcess, step: 'idle' | 'ready'): void {
    if (this.outcome !== 'open' || !this.steps.has(node)) return node.answer(Verdict.off);
    this.steps.set(node, step);
    this.advance();
  }

  /** It has died, and its successor will get what the others run. */
  without(node: NodeProcess): void {
    if (this.steps.delete(node) && this.outcome === 'open') this.advance();
  }

  callOff(): void {
    if (this.outcome !== 'open') return;
    this.outcome = 'off';
    this.cancelWait?.();
    this.invite();
    this.release([...this.at('idle'), ...this.at('ready')], Verdict.off, 'working');
  }

  private at(wanted: Step): NodeProcess[] {
    return [...this.steps].flatMap(([node, step]) => (step === wanted ? node : []));
  }

  private release(nodes: NodeProcess[], verdict: Verdict, next: Step): void {
    this.cancelWait?.();
    this.cancelWait = undefined;
    for (const node of nodes) {
      this.steps.set(node, next);
      node.answer(verdict);
    }
  }

  private invite(): void {
    for (const node of this.at('settled')) {
      this.steps.set(node, 'working');
      this.invitations.get(node)?.();
    }
  }

  private advance(): void {
    const [idle, ready] = [this.at('idle'), this.at('ready')];
    if (ready.length === this.steps.size) {
      this.outcome = 'committed';
      return this.release(ready, Verdict.go, 'working');
    }
    if (ready.length > 0) return void (this.cancelWait ??= schedule(this.maxStill, () => this.tooLong(this.maxStill)));
    if (idle.length === this.steps.size) return this.release(idle, Verdict.go, 'migrating');
    if (this.laggards.length === 0) this.invite();
    if (idle.length === 0) return;
    this.cancelWait ??= schedule(this.standstill, () => {
      this.standstill = Math.min(this.standstill * 2, STANDSTILL_MS.most);
      this.release(this.at('idle'), Verdict.later, 'working');
    });
  }
}
