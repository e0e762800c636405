import { now } from '../base/clock.js';
import { contained } from '../base/owners.js';
import { microtask } from '../base/turns.js';
import type { Connection } from '../connection/connection.js';
import { closeForError } from '../wire/close.js';
import { sizeOf, type Payload } from '../wire/frame.js';
import type { WsTransport } from './transport.js';

const EVENTS = Symbol('events');
type Supervised = WsTransport['ws'] & { [EVENTS]: WsEvents };
type Event = [name: string | symbol, ...args: unknown[]];

function emit(this: Supervised, ...event: Event): boolean {
  return this[EVENTS].raise(event);
}

/** Once the program sets it, it is a property like any other of the program's. */
const CONN: PropertyDescriptor & ThisType<Supervised> = {
  configurable: true,
  get() {
    return this[EVENTS].connection.self;
  },
  set(value) {
    Object.defineProperty(this, 'conn', { value, writable: true, enumerable: true, configurable: true });
  },
};

/** Of what ws takes as a message, in either direction. */
export function lengthOf(data: unknown): number {
  if (typeof data === 'string') return sizeOf(data);
  if (Array.isArray(data))
    return data.reduce((sum: number, part) => sum + (typeof part === 'number' ? 1 : lengthOf(part)), 0);
  const { byteLength, size } = Object(data) as { byteLength?: number; size?: number };
  return byteLength ?? size ?? 0;
}

/** For a trace, which shows no Blob. */
export function shown(data: unknown): Payload {
  if (typeof data === 'string' || data instanceof Uint8Array) return data;
  return data instanceof ArrayBuffer ? new Uint8Array(data) : '';
}

/** Makes each event of one of ws's sockets a turn of its connection. They go on after that has exited. */
export class WsEvents {
  /** The socket's own `emit`, if it had one. Its class's may be replaced at any time. */
  private readonly ownEmit: typeof emit | undefined;
  /** A `close` that waits behind messages. It is raised even if they are dropped. */
  private pendingClose: Event | undefined = undefined;

  constructor(
    private readonly transport: WsTransport,
    readonly connection: Connection,
  ) {
    const { ws } = transport;
    this.ownEmit = Object.hasOwn(ws, 'emit') ? ws.emit : undefined;
    const hidden = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true });
    Object.defineProperties(ws, { [EVENTS]: hidden(this), emit: hidden(emit) });
    if (!('conn' in ws)) Object.defineProperty(ws, 'conn', CONN);
  }

  raise(event: Event): boolean {
    const { transport, connection } = this;
    const { ws } = transport;
    const { 0: name, 1: first, 2: second } = event;
    const heard = ws.listenerCount(name) > 0;
    switch (name) {
      case 'message':
        this.takeMessage(event, first, second === true);
        break;
      case 'ping':
      case 'pong':
        if (name === 'pong') transport.heartbeat?.ponged();
        connection.traceControl('in', name, shown(first));
        if (!this.failed) this.takeTurn(event);
        break;
      case 'error':
        if (!transport.open && first instanceof Error) transport.beganClosing(closeForError(first));
        this.takeTurn(event);
        break;
      case 'close':
        if (ws.readyState !== ws.CLOSED) return this.emitPlainly(event);
        this.pendingClose = event;
        if (connection.mailbox.ready || connection.ending) this.raiseClose();
        else connection.mailbox.post({ run: () => this.raiseClose() });
        break;
      default:
        return this.emitPlainly(event);
    }
    return heard;
  }

  /** What waits in the mailbox may never have its turn. */
  stopping(): void {
    if (this.pendingClose) microtask(() => this.raiseClose());
  }

  /** Its listeners have thrown, or it was killed. They hear of nothing more but its end. */
  private get failed(): boolean {
    const type = this.connection.ending?.reason.type;
    return type === 'crash' || type === 'killed';
  }

  private takeMessage(event: Event, data: unknown, binary: boolean): void {
    const { connection } = this;
    const size = data instanceof Buffer ? data.length : lengthOf(data);
    connection.countReceived(size, now());
    if (connection.watchers)
      connection.emit({
        type: 'in',
        frame: binary ? 'binary' : 'text',
        size,
        data: binary ? shown(data) : String(data),
      });
    if (this.failed) return;
    if (connection.settings.rateLimit === undefined || connection.ending) this.takeTurn(event, size);
    else connection.waiting.event(size, () => this.handle(event));
  }

  private takeTurn(event: Event, size = 0): void {
    const { mailbox, ending, run } = this.connection;
    if (ending) contained(run, () => this.handle(event));
    else if (mailbox.ready) mailbox.turn(this.handle, this, event);
    // The program has emitted it from one of its listeners.
    else if (mailbox.busy) this.handle(event);
    else this.connection.waiting.enqueue(size, () => this.handle(event));
  }

  private handle(event: Event): void {
    try {
      this.emitPlainly(event);
    } catch (error) {
      const [name, data, binary] = event;
      if (name === 'message') this.connection.mailbox.subject = binary ? data : String(data);
      // An error with no listener is thrown, which is a crash only of a socket that is not closing already.
      if (name !== 'error' || error !== data || this.transport.open) throw error;
    }
  }

  private emitPlainly(event: Event): boolean {
    const ws = this.transport.ws as Supervised;
    return (this.ownEmit ?? (Object.getPrototypeOf(ws) as { emit: typeof emit }).emit).apply(ws, event);
  }

  private raiseClose(): void {
    const { pendingClose: event } = this;
    const { mailbox, ending, run } = this.connection;
    if (!event) return;
    this.pendingClose = undefined;
    if (mailbox.ready && !ending) mailbox.turn(this.handle, this, event);
    else contained(run, () => this.handle(event));
    this.transport.ended(event[1] as number, event[2] as Buffer);
  }
}
