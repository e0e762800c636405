import { now } from '../base/clock.js';
import { contained } from '../base/owners.js';
import { microtask } from '../base/turns.js';
import type { ExitReason } from '../process/exit.js';
import { ServerConnection } from '../server/server-connection.js';
import { closeForError } from '../wire/close.js';
import { sizeOf, type Payload } from '../wire/frame.js';
import type { Upgraded } from '../wire/link/link.js';
import type { OutgoingStream } from '../wire/link/outgoing-stream.js';
import type { Encoded } from '../wire/message.js';
import type { Socket } from './internals.js';
import { lengthOf, shown, WsLink, type WsLinkOwner, type WsUpgraded } from './ws-link.js';

const CONNECTION = Symbol('connection');

type Supervised = Socket & { [CONNECTION]: WsConnection };
type Event = [name: string | symbol, ...args: unknown[]];

export interface Accepted extends WsUpgraded {
  /** Gives the program its socket. */
  announce(): void;
}

function emit(this: Supervised, ...event: Event): boolean {
  return this[CONNECTION].raise(event);
}

/** Once the program sets it, it is a property like any other of the program's. */
const CONN: PropertyDescriptor & ThisType<Supervised> = {
  configurable: true,
  get() {
    return this[CONNECTION].self;
  },
  set(value) {
    Object.defineProperty(this, 'conn', { value, writable: true, enumerable: true, configurable: true });
  },
};

/** The process of one of ws's sockets. Each of the socket's events is a turn of it. */
export class WsConnection extends ServerConnection implements WsLinkOwner {
  declare link: WsLink;
  private announce: (() => void) | undefined = undefined;
  /** The socket's own `emit`, if it had one. Its class's may be replaced at any time. */
  private ownEmit: typeof emit | undefined = undefined;
  /** A `close` that waits behind messages. It is raised even if they are dropped. */
  private pendingClose: Event | undefined = undefined;

  override get connected(): boolean {
    return this.link.ws.readyState === this.link.ws.OPEN;
  }

  raise(event: Event): boolean {
    const {
      link,
      link: { ws },
    } = this;
    const { 0: name, 1: first, 2: second } = event;
    const heard = ws.listenerCount(name) > 0;
    switch (name) {
      case 'message':
        this.takeMessage(event, first, second === true);
        break;
      case 'ping':
      case 'pong':
        if (name === 'pong') link.heartbeat?.ponged();
        if (this.watchers) this.emit({ type: 'in', frame: name, size: lengthOf(first), data: shown(first) });
        if (!this.failed) this.takeTurn(event);
        break;
      case 'error':
        if (ws.readyState !== ws.OPEN && first instanceof Error) link.beganClosing(closeForError(first));
        this.takeTurn(event);
        break;
      case 'close':
        if (ws.readyState !== ws.CLOSED) return this.emitPlainly(event);
        this.pendingClose = event;
        if (this.mailbox.ready || this.ending) this.raiseClose();
        else this.mailbox.post({ run: () => this.raiseClose() });
        break;
      default:
        return this.emitPlainly(event);
    }
    return heard;
  }

  sentControl(frame: 'ping' | 'pong', data: Payload): void {
    if (this.watchers) this.emit({ type: 'out', frame, size: sizeOf(data), data });
  }

  override write(payload: Payload, binary: boolean, shared?: Encoded): boolean {
    if (!this.connected) return false;
    // ws copies nothing, and the sender may use its bytes again.
    this.link.send(typeof payload === 'string' ? payload : (shared?.kept.payload ?? Buffer.from(payload)), binary);
    return true;
  }

  override buffered(): number {
    return this.link.buffered;
  }

  override drained(): Promise<boolean> {
    return this.link.drained();
  }

  override sendStream(_stream: OutgoingStream): void {
    throw this.unsupported('sendStream under sockvisor/ws, where send has { fin: false }');
  }

  override sendRequest(): void {
    throw this.unsupported('requests under sockvisor/ws, where every message goes to the listeners');
  }

  protected override createLink(upgraded: Upgraded): WsLink {
    const { ws, announce } = upgraded as Accepted;
    this.announce = announce;
    if (Object.hasOwn(ws, 'emit')) this.ownEmit = ws.emit;
    const hidden = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true });
    Object.defineProperties(ws, { [CONNECTION]: hidden(this), emit: hidden(emit) });
    if (!('conn' in ws)) Object.defineProperty(ws, 'conn', CONN);
    return new WsLink(upgraded as Accepted, this.queue, this.settings, this);
  }

  protected override handleOpen(): undefined {
    const { announce } = this;
    this.announce = undefined;
    super.handleOpen();
    announce?.();
  }

  protected override reportCrash(error: unknown): void {
    const { mailbox } = this;
    const [, data, binary] = Array.isArray(mailbox.subject) ? (mailbox.subject as Event) : [];
    if (data !== undefined) mailbox.subject = binary ? data : String(data);
    super.reportCrash(error);
  }

  protected override onStop(starting: boolean): void {
    super.onStop(starting);
    if (this.pendingClose) microtask(() => this.raiseClose());
  }

  protected override onExit(reason: ExitReason): void {
    super.onExit(reason);
    if (this.pendingClose) microtask(() => this.raiseClose());
  }

  /** Its listeners have thrown, or it was killed. They hear of nothing more but its end. */
  private get failed(): boolean {
    return this.ending?.reason.type === 'crash' || this.ending?.reason.type === 'killed';
  }

  private takeMessage(event: Event, data: unknown, binary: boolean): void {
    const size = data instanceof Buffer ? data.length : lengthOf(data);
    this.messagesIn++;
    this.bytesIn += size;
    this.lastMessageAt = now();
    if (this.watchers)
      this.emit({ type: 'in', frame: binary ? 'binary' : 'text', size, data: binary ? shown(data) : String(data) });
    if (this.failed) return;
    if (this.settings.rateLimit === undefined || this.ending) this.takeTurn(event, size);
    else this.waiting.event(size, () => this.handle(event));
  }

  private takeTurn(event: Event, size = 0): void {
    const { mailbox } = this;
    if (this.ending) contained(this.run, () => this.handle(event));
    else if (mailbox.ready) mailbox.turn(this.handle, this, event);
    // The program has emitted it from one of its listeners.
    else if (mailbox.busy) this.handle(event);
    else this.waiting.enqueue(size, () => this.handle(event));
  }

  private handle(event: Event): void {
    if (event[0] === 'message') this.mailbox.subject = event;
    try {
      this.emitPlainly(event);
    } catch (error) {
      // An error with no listener is thrown, which is a crash only of a socket that is not closing already.
      if (event[0] !== 'error' || error !== event[1] || this.connected) throw error;
    }
  }

  private emitPlainly(event: Event): boolean {
    const ws = this.link.ws as Supervised;
    return (this.ownEmit ?? (Object.getPrototypeOf(ws) as { emit: typeof emit }).emit).apply(ws, event);
  }

  private raiseClose(): void {
    const { pendingClose: event, link } = this;
    if (!event) return;
    this.pendingClose = undefined;
    if (this.mailbox.ready && !this.ending) this.mailbox.turn(this.handle, this, event);
    else contained(this.run, () => this.handle(event));
    link.ended(event[1] as number, event[2] as Buffer);
  }
}
