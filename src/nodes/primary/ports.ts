import { constants } from 'node:os';
import type { Logger } from 'pino';
import { describe } from '../../base/errors.js';
import type { Listening, Place } from '../protocol.js';
import type { NodeProcess } from './node-process.js';
import { Port } from './port.js';

const IN_USE = -constants.errno.EADDRINUSE;

/** The ports that the primary holds for its nodes. */
export class Ports {
  private readonly open = new Set<Port>();
  /** What port 0 came to, by address and label. */
  private readonly chosen = new Map<string, number>();
  private lastId = 0;
  /** Requests take turns, or two nodes would each open the port. */
  private latest: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly logger: Logger,
    /** Whether a node is being replaced. Its ports stay open meanwhile, and peers wait. */
    private readonly expectsNode: () => boolean,
  ) {}

  listen(node: NodeProcess, place: Place, tickets = new Map<number, unknown>()): Promise<Listening> {
    const answer = this.latest
      .then(() => this.join(node, place, tickets))
      .catch((error: NodeJS.ErrnoException) => ({ errno: error.errno ?? -constants.errno.EINVAL }));
    // After the answer has gone out, so that no socket overtakes it.
    this.latest = answer.then(() => new Promise(setImmediate)).then(() => this.review());
    return answer;
  }

  unlisten(node: NodeProcess, id: number): void {
    for (const port of this.open) if (port.id === id) port.listeners.delete(node);
    this.review();
  }

  /** Call it when a node has changed its stage. */
  review(): void {
    for (const port of this.open) {
      for (const node of port.listeners) if (node.stage === 'gone') port.listeners.delete(node);
      if (port.listeners.size > 0 || this.expectsNode()) port.deal();
      else if (this.open.delete(port)) port.close();
    }
  }

  private async join(node: NodeProcess, place: Place, tickets: Map<number, unknown>): Promise<Listening> {
    const key = `${place.address} ${place.label}`;
    const port =
      place.port === 0
        ? await this.at({ ...place, port: this.chosen.get(key) ?? 0 }, node).catch(() => this.at(place, node))
        : await this.at(place, node);
    const { id, sockname } = port;
    if (place.port === 0 && sockname) this.chosen.set(key, sockname.port);
    this.open.add(port);
    port.add(node);
    if (place.tickets && !tickets.has(id)) tickets.set(id, place.tickets);
    return { id, sockname, tickets: place.tickets && tickets.get(id) };
  }

  private async at(place: Place, node: NodeProcess): Promise<Port> {
    const known = [...this.open].find(
      (port) => port.place.address === place.address && port.sockname?.port === place.port,
    );
    if (known?.listeners.has(node))
      throw Object.assign(new Error('The node listens there already.'), { errno: IN_USE });
    if (known) return known;
    const warn = (error: Error): void =>
      this.logger.warn({ event: 'warning' }, `A connection could not be accepted: ${describe(error)}.`);
    const port = new Port(++this.lastId, place, warn);
    await port.opened;
    return port;
  }
}
