import type { Socket } from 'node:net';
import { MAX_SLAB_FRAME } from '../../wire/frame.js';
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
    // One that must wait is copied, or it would keep the whole of what was read with it. The queue copies short ones.
    const pins = frame.length > MAX_SLAB_FRAME && frame.length < frame.buffer.byteLength && this.outlet.stalled;
    this.outlet.add({ buffer: pins ? Buffer.from(frame) : frame, start: 0, end: frame.length });
  }
}
