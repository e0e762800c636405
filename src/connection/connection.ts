import { checkExpiry } from '../public/authentication.js';
import type { Dialler, SendOptions, Upgrade } from '../public/conn.js';
import type { Handler } from '../public/handler.js';
import { backoffDelay } from '../base/backoff.js';
import { Budget } from '../base/budget.js';
import { now, sleep } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import { demand } from '../base/options.js';
import { runAfresh } from '../base/owners.js';
import { printable } from '../base/printable.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { toPlain } from '../base/to-plain.js';
import { microtask, nextTurn, paceRestart } from '../base/turns.js';
import { warnUnlessOptions } from '../handler/extra-argument.js';
import { HandlerProcess } from '../handler/handler-process.js';
import { exitedError, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Recipient } from '../rooms/room.js';
import { SERVICE_RESTART, type CloseInfo } from '../wire/close.js';
import { decode, encode, rawCodec, Undecodable, type Codec, type RawMessage } from '../wire/codec.js';
import { PING, sizeOf, type Payload } from '../wire/frame.js';
import type { OutgoingStream } from '../wire/link/outgoing-stream.js';
import { linger, type Transport, type TransportOwner } from '../wire/link/transport.js';
import { isBinary, SharedMessage, type Encoded } from '../wire/message.js';
import { connectionChart } from './chart.js';
import { ConnectionSelf } from './connection-self.js';
import { Inbox } from './inbox.js';
import { Deadlines } from './limits.js';
import { Requests, type Exchange } from './requests.js';
import type { ConnectionRuntime } from './runtime.js';
import { sendControl } from './sending.js';
import type { Settings } from './settings.js';
import { interruptIfStuck } from './stuck-callback.js';

export type Redialler = Dialler & { reconnect(code?: number, reason?: string): void };

/** After its link has ended, a handler is restarted for the messages that are left, but not for good. */
const MAX_FAILURES_WITHOUT_LINK = 4;
/** Between the restarts of a handler that has no `maxRestarts`, and keeps failing in `init` or `open`. */
const RESTART_BACKOFF = { minDelay: 1, maxDelay: 250, factor: 2 };

/** What both ends share: a handler on a transport. Messages go straight to the mailbox, past the statechart. */
export abstract class Connection extends HandlerProcess<Handler> implements TransportOwner, Recipient {
  abstract readonly id: string;
  abstract upgrade: Upgrade;
  declare readonly runtime: ConnectionRuntime;
  declare readonly settings: Settings;
  readonly self: ConnectionSelf = new ConnectionSelf(this);
  data: unknown = undefined;
  /** The latest, which may have closed. */
  transport: Transport | undefined = undefined;
  bytesIn = 0;
  bytesOut = 0;
  dropped = 0;
  private lastMessageAt = 0;
  /** Whether `open` has been called, and `close` is owed. */
  private opened = false;
  private inbox: Inbox | undefined = undefined;
  private pending: Requests | undefined = undefined;
  private deadlines: Deadlines | undefined = undefined;
  private crashes: Budget | undefined = undefined;
  private whenClosed: (() => void) | undefined = undefined;

  constructor(runtime: ConnectionRuntime, slot: Slot, parent: Process | undefined, settings: Settings) {
    super(runtime, slot, parent, settings, connectionChart);
  }

  abstract close(code?: number, reason?: string): void;
  /** The link has closed, and `close` has been called. */
  protected abstract disconnected(info: CloseInfo): void;
  /** It has crashed too often for `onCrash: 'restart'`. */
  protected abstract crashedTooOften(reason: ExitReason): Promise<void> | void;

  get connected(): boolean {
    return this.transport !== undefined && this.transport.open;
  }

  get codec(): Codec {
    return this.handler.codec ?? rawCodec;
  }

  /** For what cannot be handled on the spot. */
  get waiting(): Inbox {
    return (this.inbox ??= new Inbox(this, this.transport as Transport));
  }

  get lingering(): ConnectionRuntime['lingering'] {
    return this.runtime.lingering;
  }

  get requests(): Requests {
    return (this.pending ??= new Requests(this));
  }

  get awaitsReplies(): boolean {
    return this.pending !== undefined && this.pending.size > 0;
  }

  get dialler(): Redialler {
    throw this.unsupported('dialling or standing subscriptions');
  }

  /** `viaConn` says that the handler's own `conn` was used, rather than a ref or a room. */
  override send(data: unknown, options: SendOptions | undefined, viaConn = false): boolean {
    if (options !== undefined) warnUnlessOptions(this, 'send', options);
    const payload = this.encode(data);
    const binary = options?.binary;
    const shared = data instanceof SharedMessage && binary === undefined ? data.encodedBy(this.codec) : undefined;
    return this.transmit(payload, isBinary(payload, binary), viaConn, shared as Encoded | undefined);
  }

  deliver(message: SharedMessage): boolean | SockvisorError {
    const encoded = message.encodedBy(this.codec);
    return encoded instanceof SockvisorError ? encoded : this.transmit(encoded.payload, encoded.binary, false, encoded);
  }

  encode(data: unknown): Payload {
    if (!(data instanceof SharedMessage)) return encode(this.codec, data);
    const encoded = data.encodedBy(this.codec);
    if (encoded instanceof SockvisorError) throw encoded;
    return encoded.payload;
  }

  /** Where every message is on its way out. A client may hold it back. */
  transmit(payload: Payload, binary: boolean, _viaConn: boolean, shared?: Encoded, exchange?: Exchange): boolean {
    const { transport } = this;
    if (transport === undefined || !transport.open) return false;
    if (exchange) exchange.stage = 'sent';
    return transport.send(payload, binary, shared) || this.refused(shared);
  }

  transmitStream(stream: OutgoingStream, _viaConn: boolean): boolean {
    return this.transport?.sendStream?.(stream) ?? false;
  }

  /** The transport had no room for a message. */
  refused(shared: Encoded | undefined): false {
    if (this.connected && !shared?.replayable) this.dropped++;
    return false;
  }

  drained(_viaConn: boolean): Promise<boolean> {
    return this.transport?.drained() ?? nextTurn(false);
  }

  buffered(_viaConn: boolean): number {
    return this.transport?.buffered ?? 0;
  }

  /** Throws if the request can be neither sent nor queued. */
  sendRequest(data: unknown, exchange: Exchange, viaConn: boolean): void {
    if (this.transport?.lacks) throw this.unsupported(this.transport.lacks.requests);
    const payload = this.encode(data);
    if (this.transmit(payload, typeof payload !== 'string', viaConn, undefined, exchange)) {
      // A reply may be behind a backlog that has paused reading.
      return microtask(() => this.inbox?.regulate());
    }
    if (this.connected) throw new SockvisorError('QUEUE_FULL', `${this.path} has too much unsent. Try again later.`);
    throw new SockvisorError('NOT_CONNECTED', `${this.path} is not connected. Try again once it is open.`);
  }

  pauseReading(): (() => void) | undefined {
    return this.connected ? this.waiting.pause() : undefined;
  }

  expireAt(time: Date | number): void {
    demand(checkExpiry, time, this.path, 'the expiry');
    if (this.connected) this.watchDeadlines().expireAt(Number(time));
  }

  countReceived(size: number, at: number): void {
    this.messagesIn++;
    this.bytesIn += size;
    this.lastMessageAt = at;
  }

  traceControl(type: 'in' | 'out', frame: 'ping' | 'pong', data: Payload): void {
    if (this.watchers) this.emit({ type, frame, size: sizeOf(data), data });
  }

  onSent(data: Payload, size: number, binary: boolean): void {
    this.messagesOut++;
    this.bytesOut += size;
    if (this.watchers) this.emit({ type: 'out', frame: binary ? 'binary' : 'text', size, data });
  }

  onMessage(data: RawMessage, size: number, at: number): void {
    this.countReceived(size, at);
    if (this.watchers) this.emit({ type: 'in', frame: typeof data === 'string' ? 'text' : 'binary', size, data });
    if (this.mailbox.ready && !this.awaitsReplies && this.settings.rateLimit === undefined && !this.ending) {
      this.mailbox.turn(this.handleMessage, this, data);
    } else {
      this.waiting.message(data, size);
    }
  }

  onControl(frame: 'ping' | 'pong', data: Buffer): void {
    this.traceControl('in', frame, data);
    if (frame === 'ping') this.traceControl('out', 'pong', data);
    if (this.handler[frame] && !this.ending) this.waiting.control(frame, data);
  }

  onBeat(): void {
    sendControl(this, PING, '', true);
  }

  onClosing(info: CloseInfo): void {
    if (this.watchers) this.emit({ type: 'closing', ...info });
    this.transition('CLOSE');
    if (!this.awaitsReplies) return;
    const message = `${this.path}: the link closed (${info.code}, ${info.cause}) before the reply. Try again once it is back.`;
    this.requests.fail(new SockvisorError('DISCONNECTED', message), ({ stage }) => stage !== 'offline');
  }

  onClosed(info: CloseInfo): void {
    this.deadlines?.stop();
    if (!this.settings.isServer) this.runtime.rooms.unfollowSocket(this);
    this.report({ type: 'close', ...info });
    if (this.ending) return this.whenClosed?.();
    this.mailbox.offer({ run: () => this.handleClose(info) });
    if (this.ending) return;
    const endWatch = this.mailbox.ready
      ? undefined
      : interruptIfStuck(this, () => this.stopSignal?.interrupt(this.run));
    this.mailbox.offer({ run: () => (endWatch?.(), this.stopSignal?.renew(), this.ending ?? this.disconnected(info)) });
  }

  handleMessage(data: RawMessage): unknown {
    const { codec } = this.handler;
    this.mailbox.subject = data;
    return this.handleDecoded(codec === undefined ? data : decode(codec, data));
  }

  handleDecoded(message: unknown): unknown {
    const { handler } = this;
    if (message instanceof Undecodable) {
      if (handler.error) return this.invoke('error', handler.error, message.error);
      return this.undecodable(message.error);
    }
    this.mailbox.subject = message;
    if (handler.message) return this.invoke('message', handler.message, message);
    if (this.log.isLevelEnabled('debug')) this.log.debug({ data: toPlain(message) }, 'message with no callback');
  }

  handleControl(frame: 'ping' | 'pong', data: Buffer): unknown {
    return this.invoke(frame, this.handler[frame], data);
  }

  override crashed(error: unknown): Promise<void> | void {
    const wasOpen = this.opened;
    this.opened = false;
    if (this.settings.onCrash !== 'restart' || this.ending || this.phase === 'starting') return super.crashed(error);
    return this.recover(error, wasOpen);
  }

  override status(): Status {
    return {
      ...super.status(),
      connected: this.connected,
      user: this.user ?? null,
      url: hideUrlSecrets(this.upgrade.url) || null,
      address: this.upgrade.address || null,
      bytes: { in: this.bytesIn, out: this.bytesOut },
      buffered: this.buffered(false),
      dropped: this.dropped,
      requests: this.pending?.size ?? 0,
      lastMessageAge: this.lastMessageAt ? Math.round(now() - this.lastMessageAt) : null,
    };
  }

  protected attach(transport: Transport): void {
    this.transport = transport;
    this.inbox = this.deadlines = undefined;
    if (this.settings.idleTimeout !== undefined || this.settings.maxAge !== undefined) this.watchDeadlines();
  }

  /** Enters `open`, and goes on to `closing` if the link began to close meanwhile. */
  protected enterOpen(): void {
    this.transition('OPEN');
    if (this.transport?.closing) this.transition('CLOSE');
  }

  protected handleOpen(): unknown {
    this.opened = true;
    return this.invoke('open', this.handler.open, undefined);
  }

  protected undecodable(error: SockvisorError): void {
    this.log.info(
      printable(`${error.message.slice(0, 1000)}. Closing with 1007, since the handler has no error callback.`),
    );
    this.abandonLink('decode', 'message did not decode');
  }

  /** Closes the link, and drops its messages that still wait. */
  protected abandonLink(cause: 'decode' | 'crash', reason: string): void {
    if (this.inbox) this.inbox.discarding = true;
    this.transport?.close(cause, undefined, reason);
  }

  /** Ends this run of the handler, while the process lives on. */
  protected async endRun(reason: ExitReason): Promise<void> {
    const error = exitedError(this.path, reason);
    this.calls?.reject(error, (call) => call.taken);
    this.pending?.fail(error, ({ inCallback }) => inCallback);
    try {
      await super.terminate(reason);
    } catch (thrown) {
      if (this.alive) this.reportCrash(thrown);
    }
    if (!this.alive) return;
    this.releaseRun();
    this.report({ type: 'restart', reason, restarts: ++this.slot.restarts });
  }

  protected override onStop(starting: boolean): void {
    super.onStop(starting);
    this.transport?.ownerStopping?.();
  }

  protected override terminate(reason: ExitReason): unknown {
    const { transport } = this;
    if (transport) {
      this.closeFor(transport, reason);
      // Part of the deadline is kept back, so that a mute peer cannot cost us `close` and `terminate`.
      transport.closeWithin((Math.min(this.ending?.by ?? 0, this.parent?.ending?.by || Infinity) - now()) * 0.8);
    }
    if (!transport || !this.opened || reason.type === 'crash') return super.terminate(reason);
    return (async () => {
      if (!transport.closed) await new Promise<void>((resolve) => (this.whenClosed = resolve));
      try {
        await this.handleClose(transport.closing as CloseInfo);
      } catch (error) {
        if (this.alive) this.reportCrash(error);
        this.blame({ type: 'crash', error });
      }
      await super.terminate(this.ending?.reason ?? reason);
    })();
  }

  protected override onExit(reason: ExitReason): void {
    super.onExit(reason);
    const { transport } = this;
    if (transport && !transport.closed) {
      this.closeFor(transport, reason);
      this.report({ type: 'close', ...(transport.closing as CloseInfo) });
      linger(transport, this.settings.closeTimeout);
    }
    this.deadlines?.stop();
    this.inbox?.stop();
    transport?.ownerStopping?.();
    this.pending?.fail(exitedError(this.path, reason));
  }

  private closeFor(transport: Transport, { type }: ExitReason): void {
    if (type === 'normal') transport.close('local');
    else if (type !== 'shutdown' && !this.parent?.ending) transport.close('crash');
    else transport.close('shutdown', this.settings.isServer && this.ending?.restarting ? SERVICE_RESTART : undefined);
  }

  private handleClose(info: CloseInfo): unknown {
    if (!this.opened || !this.alive) return undefined;
    this.opened = false;
    this.stopSignal?.renew();
    return this.invoke('close', this.handler.close, info);
  }

  /** `onCrash: 'restart'`: the handler starts afresh, in the same turn, on the same socket. `failures` did not get through `open`. */
  private recover(error: unknown, reopen: boolean, failures = 0): Promise<void> | void {
    const { maxRestarts, period } = this.settings;
    const reason: ExitReason = { type: 'crash', error };
    if (!this.alive) return;
    if (this.ending) return super.crashed(error);
    this.reportCrash(error);
    const futile = failures >= MAX_FAILURES_WITHOUT_LINK && this.transport?.closed;
    // The crashes of a handler that has been rolled back are not held against the one that takes its place.
    if (this.slot.code?.successorOf(this.handler) !== this.handler) this.crashes = undefined;
    else if (!(this.crashes ??= new Budget()).spend(maxRestarts, period) || futile) {
      this.crashes = undefined;
      return runAfresh(this.run, () => this.crashedTooOften(reason));
    }
    return runAfresh(this.run, () => this.restart(reason, reopen, failures));
  }

  private async restart(reason: ExitReason, reopen: boolean, failures: number): Promise<void> {
    await this.endRun(reason);
    const endless = failures > 0 && this.settings.maxRestarts === Infinity;
    await (endless ? sleep(backoffDelay(RESTART_BACKOFF, failures)) : paceRestart());
    if (this.ending) return;
    try {
      await this.setUp();
      if (reopen && !this.ending) await this.handleOpen();
    } catch (thrown) {
      this.opened = false;
      return this.recover(thrown, reopen, failures + 1);
    }
  }

  private watchDeadlines(): Deadlines {
    return (this.deadlines ??= new Deadlines(this.transport as Transport, this.settings, () => this.lastMessageAt));
  }
}
