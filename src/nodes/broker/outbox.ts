import type { Socket } from 'node:net';
import { endOfTurn } from '../../wire/link/flushes.js';
import { Outlet } from '../../wire/link/outlet.js';
import { SendQueue } from '../../wire/link/send-queue.js';

const OWNER = { listening: false, flushes: endOfTurn, wrote() {} };

/** The frames that wait for one of the hub's sockets. They are gathered and written as a WebSocket's are. */
export class Outbox {
  private readonly queue = new SendQueue();
  private readonly outlet: Outlet;

  constructor(socket: Socket) {
    this.outlet = new Outlet(socket, this.queue, OWNER);
  }

  /** Bytes that the system has yet to take. */
  get size(): number {
    return this.queue.size + this.outlet.inFlight;
  }

  /** Its bytes must never change. A long frame is shared by all the outboxes that it goes to. */
  send(frame: Buffer): void {
    this.outlet.add({ buffer: frame, start: 0, end: frame.length });
  }
}
