import type { App } from '../../public/app.js';
import { supervisor } from '../../public/supervisor.js';
import { worker } from '../../public/worker.js';
import { boot } from '../../app/boot.js';
import { describe } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import type { Spec } from '../../process/spec.js';
import type { NodeProcess } from './node-process.js';
import type { Primary } from './primary.js';

const RESTARTS = { maxRestarts: 5, period: 60_000, backoff: { minDelay: 100, maxDelay: 5000, factor: 2 } };
/** How long a seat stays empty once its restarts are spent, while others serve. */
const COOLDOWN_MS = 60_000;

/** A place for one node, which outlasts the OS processes that run in it. */
interface Seat {
  readonly number: number;
  /** `kept`: it has a node, or is getting one. */
  state: 'kept' | 'resting' | 'finished';
  node: NodeProcess | undefined;
}

/** The primary's own tree: a supervisor for each seat, and under it a worker that crashes when its node dies. */
export class Seats {
  replaced = 0;
  private readonly seats: Seat[];
  private tree: App | undefined;
  private closed = false;

  constructor(
    readonly count: number,
    private readonly primary: Primary,
  ) {
    this.seats = Array.from({ length: count }, (_, index) => ({ number: index + 1, state: 'kept', node: undefined }));
  }

  get expectNode(): boolean {
    if (!this.tree || this.closed) return false;
    return this.seats.some(({ state, node }) => state === 'kept' && node?.stage !== 'serving');
  }

  /** Gives each seat a node that serves already, and a fresh budget. */
  async fill(nodes: NodeProcess[]): Promise<void> {
    await this.tree?.stop();
    for (const seat of this.seats) [seat.node, seat.state] = [nodes[seat.number - 1], 'kept'];
    const backoff = { minDelay: COOLDOWN_MS, maxDelay: COOLDOWN_MS };
    const children = this.seats.map((seat) => this.specOf(seat));
    const { app } = await boot(supervisor({ id: 'nodes', maxRestarts: Infinity, backoff, children }), {
      logger: false,
      contain: false,
    });
    this.tree = app;
    for (const seat of this.seats)
      app.ref(`/nodes/${seat.number}`).trace(() => this.gaveUp(seat), { types: ['give_up'] });
    if (this.closed) await app.stop();
  }

  /** No node is replaced from now on. */
  async close(): Promise<void> {
    this.closed = true;
    await this.tree?.stop();
  }

  private specOf(seat: Seat): Spec {
    const node = worker({
      id: 'node',
      handler: {
        // Not awaited, so that one slow start holds up no supervisor.
        init: (self) => void this.keep(seat, self.signal).catch((error: unknown) => self.after(0, error)),
        info: (_, error) => Promise.reject(error),
      },
    });
    return supervisor({ id: String(seat.number), ...RESTARTS, children: [node] });
  }

  /** Rejects when the seat needs another node. */
  private async keep(seat: Seat, signal: AbortSignal): Promise<void> {
    const { logger } = this.primary;
    const current = (): boolean => !signal.aborted && !this.closed;
    seat.state = 'kept';
    if (!seat.node) {
      const node = await this.primary.fleet.replace(seat.number, signal).catch((error: unknown) => {
        if (current())
          logger.error(
            { event: 'node_failed', about: String(seat.number) },
            printable(`Node ${seat.number} could not start: ${describe(error)}`),
          );
        throw error;
      });
      if (!current()) return;
      seat.node = node;
      this.replaced++;
      logger.info({ event: 'node_started', ...node.fields }, `Node ${node.name} serves again.`);
      this.primary.ports.review();
    }
    const { node } = seat;
    const { how, error } = await node.exited;
    if (!current()) return;
    seat.node = undefined;
    if (how === 'stopped') return this.primary.end();
    if (how === 'finished') return this.finished(seat, node);
    this.primary.troubles.crashed(`node ${node.name}`, `Node down: ${error.message}`);
    logger[how === 'failed' ? 'error' : 'warn'](
      { event: 'node_exit', ...node.fields },
      printable(`Node ${node.name} is down: ${error.message}.`),
    );
    throw error;
  }

  private finished(seat: Seat, node: NodeProcess): void {
    seat.state = 'finished';
    this.primary.logger.info({ event: 'node_exit', ...node.fields }, `Node ${node.name} has finished.`);
    this.primary.ports.review();
    if (this.seats.every(({ state }) => state === 'finished')) this.primary.end();
  }

  private gaveUp(seat: Seat): void {
    seat.state = 'resting';
    const spent = `has failed more than ${RESTARTS.maxRestarts} times in ${RESTARTS.period / 1000} s`;
    if (this.seats.every(({ state }) => state !== 'kept')) return this.primary.end(new Error(`every node ${spent}`));
    const message = `Node ${seat.number} ${spent}. The others serve on, and it is tried again in ${COOLDOWN_MS / 1000} s.`;
    this.primary.logger.error({ event: 'give_up', about: String(seat.number) }, message);
    this.primary.ports.review();
  }
}
