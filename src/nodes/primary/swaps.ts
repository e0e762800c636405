import { Calls } from '../../base/calls.js';
import type { SwapResult } from '../../public/refs.js';
import { schedule } from '../../base/clock.js';
import { SockvisorError } from '../../base/errors.js';
import type { FileSwapResult, SwapFlags } from '../../console/commands.js';
import { takeSnapshot, type Snapshot } from '../../loader/snapshot.js';
import type { HandlerFile } from '../../loader/watch.js';
import { swapFailed } from '../../swap/changeover.js';
import { Verdict, type Staged } from '../protocol.js';
import type { Fleet } from './fleet.js';
import { gather, hasCode, onNode, type Answers } from './gather.js';
import type { NodeProcess } from './node-process.js';
import { Round } from './round.js';

const SWAP_TIMEOUT_MS = 5000;
/** A node's own deadline comes first, since it can name the callback that is stuck. */
const SLACK_MS = 1000;
/** The share of the timeout for which nodes that have migrated stand still for one that has not. */
const STILL_SHARE = 0.2;

type Stages = Answers<Staged>['answers'];

/** Swaps and rollbacks on all nodes, or on none. */
export class Swaps {
  private round: Round | undefined;
  private rounds = 0;
  /** What `--watch` last swapped in at each path, so that saving another file does not undo a rollback. */
  private readonly watched = new WeakMap<object, Map<string, string>>();

  constructor(private readonly fleet: Fleet) {}

  swap(target: string, file: string, flags: SwapFlags): Promise<FileSwapResult> {
    return this.fleet.changeCode(async () => {
      const { timeout = SWAP_TIMEOUT_MS } = flags;
      const snapshot = await takeSnapshot(file, 'handler');
      const stages = await this.stage(target, snapshot, timeout);
      const result = await this.agree(stages, timeout, (node, round, path) =>
        node.link.ask('swap', round, path, snapshot.id, flags),
      );
      return { ...result, files: stages[0].result.files };
    });
  }

  rollback(target: string): Promise<SwapResult & { path: string }> {
    return this.fleet.changeCode(async () => {
      const stages = await this.stage(target, null, SWAP_TIMEOUT_MS);
      const { trials } = this.fleet.generation;
      const mixed = stages.some(({ result }) => result.mixed || trials.has(result.home));
      return this.agree(stages, SWAP_TIMEOUT_MS, (node, round, path) => node.link.ask('rollback', round, path, mixed));
    });
  }

  /** For `--watch`. */
  refresh({ path, file }: HandlerFile, ran: (files: string[]) => void): Promise<boolean> {
    return this.fleet.changeCode(async () => {
      const { generation } = this.fleet;
      const swappedIn = this.watched.get(generation) ?? new Map<string, string>();
      const snapshot = await takeSnapshot(file, 'handler');
      const stages = await this.stage(path, snapshot, SWAP_TIMEOUT_MS);
      ran(stages[0].result.files);
      if (stages.every(({ result }) => result.same) || swappedIn.get(path) === snapshot.id) return false;
      await this.agree(stages, SWAP_TIMEOUT_MS, (node, round) => node.link.ask('swap', round, path, snapshot.id, {}));
      this.watched.set(generation, swappedIn.set(path, snapshot.id));
      return true;
    });
  }

  /** For a round that is over, the node is invited to find that out. */
  settled(node: NodeProcess, round: number): Promise<void> {
    return this.round?.number === round ? this.round.settled(node) : Promise.resolve();
  }

  reached(node: NodeProcess, round: number, step: 'idle' | 'ready'): void {
    if (this.round?.number === round) this.round.reached(node, step);
    else node.answer(Verdict.off);
  }

  /** Has every node that runs the target load the handler. */
  private async stage(target: string, snapshot: Snapshot | null, timeout: number): Promise<Stages> {
    if (snapshot) this.fleet.generation.snapshots.set(snapshot.id, snapshot);
    const { answers, silent } = await gather(this.fleet.at('serving'), timeout + SLACK_MS, (node) =>
      node.link.ask('stage', target, snapshot, timeout),
    );
    const { path, home } = answers[0].result;
    // One connection is on one node, and the others have no part in it.
    if (silent[0] && path === home)
      throw new SockvisorError('SWAP_FAILED', `${path} keeps its handler. ${silent[0].error.message}`);
    // It may start there later, or move there with a global supervisor.
    const others = this.fleet.at('serving').filter((node) => !answers.some((answer) => answer.node === node));
    if (snapshot && path === home && others.length > 0) {
      await gather(
        this.fleet.at('serving'),
        timeout + SLACK_MS,
        async (node) => others.includes(node) && node.link.ask('preload', snapshot, timeout),
      );
    }
    return answers;
  }

  private async agree(
    stages: Stages,
    timeout: number,
    begin: (node: NodeProcess, round: number, path: string) => Promise<SwapResult>,
  ): Promise<SwapResult & { path: string }> {
    const { path } = stages[0].result;
    const nodes = stages.map(({ node }) => node);
    const waiting = new Calls();
    const giveUp = (after: number): void => {
      if (round.outcome !== 'open') return;
      const why = `node ${round.laggards.map(({ label }) => label).join(', ')} kept the others waiting for ${after} ms`;
      round.callOff();
      waiting.close(swapFailed({ path }, `${why}. Look at what blocks it, or raise the timeout.`));
    };
    const round = (this.round = new Round(++this.rounds, nodes, timeout * STILL_SHARE, giveUp));
    const cancel = schedule(timeout + SLACK_MS, () => giveUp(timeout));
    const results = stages.map(async ({ node, result }): Promise<SwapResult[]> => {
      try {
        return [await node.whileHeard(begin(node, round.number, result.path), timeout + 2 * SLACK_MS)];
      } catch (error) {
        // Once it is decided, a node that has stopped meanwhile changes over when it runs again.
        if (round.outcome === 'committed' || hasCode(error, 'DISCONNECTED')) return (round.without(node), []);
        round.callOff();
        throw onNode(node, error, stages.length);
      }
    });
    try {
      const done = (await waiting.until(Promise.all(results))).flat();
      if (!done[0])
        throw new SockvisorError(
          'SWAP_FAILED',
          `${path}: every node ended during the swap. Look at its version, and try again.`,
        );
      return { path, version: done[0].version, processes: done.reduce((sum, { processes }) => sum + processes, 0) };
    } finally {
      cancel();
      this.round = undefined;
    }
  }
}
