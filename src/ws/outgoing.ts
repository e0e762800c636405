import type { Duplex } from 'node:stream';
import { contained, type Owner } from '../base/owners.js';
import { frame, MAX_SLAB_FRAME, type Payload } from '../wire/frame.js';
import type { Outlet } from '../wire/link/outlet.js';
import type { Written } from './internals.js';

const OUTGOING = Symbol('outgoing');
const MASKED = 0x80;

type Watched = Duplex & { [OUTGOING]: Outgoing; timeout?: number };
type Method = (this: Watched, ...args: unknown[]) => unknown;

/** Whoever writes to the socket or ends it, be it ws or a library, comes after what was sent before. */
const afterFrames = (method: () => Method): Method =>
  function (...args) {
    this[OUTGOING].flush();
    return method.call(this).apply(this, args);
  };

const OVERRIDES = (['write', 'end', 'destroy'] as const).map((name) => {
  const inherited = function (this: object): Method {
    return Reflect.get(Object.getPrototypeOf(this) as object, name) as Method;
  };
  return [name, afterFrames(inherited)] as const;
});

/**
 * ws's frames on their way to a socket. Small ones gather in the link's queue until the end of the turn, and any other
 * goes to the stream behind them, so that a backlog lies in the stream, where ws's users look for it.
 */
export class Outgoing {
  private callbacks: Written[] | undefined = undefined;

  constructor(
    private readonly outlet: Outlet,
    private readonly sender: { readonly run: Owner },
  ) {
    const socket = outlet.socket as Watched;
    socket[OUTGOING] = this;
    for (const [name, override] of OVERRIDES) {
      const own = Object.hasOwn(socket, name) && (Reflect.get(socket, name) as Method);
      Object.defineProperty(socket, name, {
        value: own ? afterFrames(() => own) : override,
        writable: true,
        configurable: true,
      });
    }
  }

  /** Says whether it was small, and so joined the others. */
  gather(parts: Payload[], done: Written | undefined): boolean {
    const [header, payload = ''] = parts as [Uint8Array, Payload?];
    const short = header[1] as number;
    const size = short === 126 ? ((header[2] as number) << 8) | (header[3] as number) : short;
    const plain =
      parts.length <= 2 && (short & MASKED) === 0 && short < 127 && header.length === (short === 126 ? 4 : 2);
    const asItSays = typeof payload === 'string' ? size > 0 === payload.length > 0 : payload.length === size;
    return plain && asItSays && this.gatherFrame(header[0] as number, payload, size, done);
  }

  /** The same, for a frame that is yet to be made. */
  gatherFrame(first: number, payload: Payload, size: number, done: Written | undefined): boolean {
    const socket = this.outlet.socket as Watched;
    // A write that goes past the stream would not renew a timeout on it.
    if (size > MAX_SLAB_FRAME || !socket.writable || socket.writableLength > 0 || socket.timeout) return false;
    // As soon as ws would call back, and not a turn later.
    if (done && (this.callbacks ??= []).push(done) === 1) process.nextTick(flush, this);
    this.outlet.add(frame(first, payload, size, false));
    return true;
  }

  write(parts: Payload[], done: Written | undefined): void {
    this.flush();
    this.outlet.handOver(parts, done && this.callingAll([done]));
  }

  flush(): void {
    const { outlet, callbacks } = this;
    if (outlet.insideWrite) return;
    this.callbacks = undefined;
    if (!callbacks) outlet.flush();
    outlet.handOver([], callbacks && this.callingAll(callbacks));
  }

  private callingAll(callbacks: Written[]): Written {
    return (error) => {
      for (const callback of callbacks)
        if (typeof callback === 'function') contained(this.sender.run, () => callback(error));
    };
  }
}

function flush(outgoing: Outgoing): void {
  outgoing.flush();
}
