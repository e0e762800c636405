import { AsyncResource } from 'node:async_hooks';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { contained, type Owner } from '../base/owners.js';
import { tick } from '../base/turns.js';
import { frame, MAX_SLAB_FRAME, type Payload } from '../wire/frame.js';
import { endOfTurn } from '../wire/link/flushes.js';
import type { Outlet } from '../wire/link/outlet.js';
import type { Written } from '../wire/ws-internals.js';

const OUTGOING = Symbol('outgoing');
const MASKED = 0x80;

type Watched = Duplex & { [OUTGOING]: Outgoing; timeout?: number };
type Method = (this: Watched, ...args: unknown[]) => unknown;
/** It is called in its sender's context, which an `AsyncLocalStorage` of the program's may depend on. */
type Waiting = [callback: Written, context: AsyncResource];

/** Whoever writes to the socket or ends it, be it ws or a library, comes after what was sent before. */
const afterFrames = (method: () => Method): Method =>
  function (...args) {
    this[OUTGOING].flush();
    return method.call(this).apply(this, args);
  };

const inheritedAfterFrames = (name: string): Method =>
  afterFrames(function (this: object): Method {
    return Reflect.get(Object.getPrototypeOf(this) as object, name) as Method;
  });

const OVERRIDES = {
  write: inheritedAfterFrames('write'),
  end: inheritedAfterFrames('end'),
  destroy: inheritedAfterFrames('destroy'),
};

let exiting = false;

/** For `exit`, after which no turn ends. ws would have written all by now, and writes what later listeners send. */
export function stopGathering(): void {
  exiting = true;
  endOfTurn.flush();
}

/** Gathered frames go past the stream. They may not if it is a mock, corked or spied on, or has a timeout to renew. */
function mayGather(socket: Watched): boolean {
  const untouched = socket.write === OVERRIDES.write && socket._write === Socket.prototype._write;
  return (
    untouched && socket.writable && socket.writableLength + socket.writableCorked === 0 && !socket.timeout && !exiting
  );
}

/**
 * ws's frames on their way to a socket. Small ones gather in the link's queue until the end of the turn, and any other
 * goes to the stream behind them, so that a backlog lies in the stream, where ws's users look for it.
 */
export class Outgoing {
  private waiting: Waiting[] | undefined = undefined;

  constructor(
    private readonly outlet: Outlet,
    private readonly sender: { readonly run: Owner },
  ) {
    const socket = outlet.socket as Watched;
    socket[OUTGOING] = this;
    for (const [name, override] of Object.entries(OVERRIDES)) {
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
    if (size > MAX_SLAB_FRAME || !mayGather(this.outlet.socket as Watched)) return false;
    if (done) (this.waiting ?? this.beginWaiting()).push([done, new AsyncResource('WsSend')]);
    this.outlet.add(frame(first, payload, size, false));
    return true;
  }

  write(parts: Payload[], done: Written | undefined): void {
    this.flush();
    this.outlet.handOver(parts, done && ((error) => this.call(done, error)));
  }

  flush(): void {
    const { outlet, waiting } = this;
    if (outlet.insideWrite) return;
    this.waiting = undefined;
    if (!waiting) outlet.flush();
    outlet.handOver([], waiting && ((error) => this.callAll(waiting, error)));
  }

  private beginWaiting(): Waiting[] {
    const waiting = (this.waiting = []);
    // As soon as ws would call back, and not a turn later.
    tick(() => this.waiting === waiting && this.callBack(waiting));
    return waiting;
  }

  private callBack(waiting: Waiting[]): void {
    const { outlet } = this;
    outlet.flush();
    if (!outlet.socket.writable || outlet.socket.writableLength > 0) return this.flush();
    this.waiting = undefined;
    this.callAll(waiting, null);
  }

  private callAll(waiting: Waiting[], error: Error | null | undefined): void {
    for (const [callback, context] of waiting) context.runInAsyncScope(this.call, this, callback, error);
  }

  private call(callback: Written, error: Error | null | undefined): void {
    if (typeof callback === 'function') contained(this.sender.run, () => callback(error));
  }
}
