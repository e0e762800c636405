import cluster from 'node:cluster';
import { now, schedule } from '../../base/clock.js';
import { SockvisorError } from '../../base/errors.js';
import { hasCode } from './gather.js';
import type { Generation } from './generation.js';
import type { NodeProcess, Stage } from './node-process.js';
import type { Started } from '../protocol.js';
import { OneAtATime } from '../../base/one-at-a-time.js';

/** The least that a start may take. It may also take three times as long as the app's first did. */
const START_TIMEOUT_MS = 60_000;

/** The nodes that are alive, the code that they run, and whose turn it is to change either. */
export class Fleet {
  /** Each with the code that it was started for. */
  readonly nodes = new Map<NodeProcess, Generation>();
  readonly onServing = new Set<(node: NodeProcess) => void>();
  closed = false;
  /** Swaps and reloads. */
  readonly commands = new OneAtATime();
  /** A swap and a start never overlap, so that a node starts with the code from before the swap or after it. */
  private readonly swaps = new OneAtATime();
  private readonly replacing = new Set<Promise<unknown>>();
  private startWithin = Infinity;

  constructor(
    public generation: Generation,
    private readonly fork: (number: number) => NodeProcess,
  ) {}

  /** By stage, in the order given, and then by number. */
  at(...stages: Stage[]): NodeProcess[] {
    const all = [...this.nodes.keys()].sort((a, b) => a.number - b.number);
    return stages.flatMap((stage) => all.filter((node) => node.stage === stage));
  }

  changeCode<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.commands.run(() => {
      const starts = [...this.replacing];
      return this.swaps.run(() => Promise.allSettled(starts).then(work));
    });
  }

  /** Starts a node in place of one that has died, unless `signal` aborts before its turn. */
  replace(number: number, signal: AbortSignal): Promise<NodeProcess> {
    const start = this.swaps.over.then(async () => {
      signal.throwIfAborted();
      const node = this.launch(number, this.generation);
      await node.started;
      this.serve(node);
      return node;
    });
    this.replacing.add(start);
    return start.finally(() => this.replacing.delete(start));
  }

  /** Starts all, or leaves none. The first goes alone, so that code which cannot start fails once. */
  async launchAll(count: number, generation: Generation): Promise<{ nodes: NodeProcess[]; started: Started }> {
    const nodes: NodeProcess[] = [];
    const start = async (number: number): Promise<Started> => {
      const node = this.launch(number, generation);
      nodes.push(node);
      return node.started.catch((error: SockvisorError) => {
        if (!hasCode(error, 'EXITED') && number === 1) throw error;
        throw new SockvisorError(
          'START_FAILED',
          `Node ${node.name} could not start: ${error.message.replace(/\.?$/, '.')}`,
        );
      });
    };
    try {
      const began = now();
      const started = await start(1);
      if (this.startWithin === Infinity) this.startWithin = Math.max(START_TIMEOUT_MS, 3 * (now() - began));
      await Promise.all(Array.from({ length: count - 1 }, (_, index) => start(index + 2)));
      return { nodes, started };
    } catch (error) {
      await Promise.all(nodes.map((node) => node.leave('shutdown')));
      throw error;
    }
  }

  serve(node: NodeProcess): void {
    if (node.stage !== 'starting') return;
    node.enter('serving');
    for (const listener of this.onServing) listener(node);
  }

  /** Stops every node, all at once, and starts no more. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(Array.from(this.nodes.keys(), (node) => node.leave('shutdown')));
  }

  private launch(number: number, generation: Generation): NodeProcess {
    if (this.closed) throw new SockvisorError('ABORTED', 'The app is stopping.');
    cluster.setupPrimary({ exec: generation.script });
    const node = this.fork(number);
    this.nodes.set(node, generation);
    const cancel = schedule(this.startWithin, () =>
      node.kill(`it had not started after ${Math.round(this.startWithin)} ms`),
    );
    node.started.then(cancel, cancel);
    return node;
  }
}
