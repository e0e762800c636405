import { checkExpiry } from '../public/authentication.js';
import type { Dialler, Upgrade } from '../public/conn.js';
import { Budget } from '../base/budget.js';
import { now } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import { demand } from '../base/options.js';
import { printable } from '../base/printable.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { toPlain } from '../base/to-plain.js';
import { microtask } from '../base/turns.js';
import { exitedError, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Recipient } from '../rooms/rooms.js';
import { SERVICE_RESTART, type CloseInfo } from '../wire/close.js';
import { decode, Undecodable, type RawMessage } from '../wire/codec.js';
import { PING } from '../wire/frame.js';
import { linger } from '../wire/link/linger.js';
import { Link, type LinkOwner, type Upgraded } from '../wire/link/link.js';
import type { SendQueue } from '../wire/link/send-queue.js';
import { connectionChart } from './chart.js';
import { ConnectionSelf } from './connection-self.js';
import { Inbox } from './inbox.js';
import { Deadlines } from './limits.js';
import { Requests, type Exchange } from './requests.js';
import type { ConnectionRuntime } from './runtime.js';
import { Sender } from './sender.js';
import type { Settings } from './settings.js';

export type Redialler = Dialler & { reconnect(code?: number, reason?: string): void };

/** What both ends share: a handler on a link. Frames go straight to the mailbox, past the statechart. */
export abstract class Connection extends Sender implements LinkOwner, Recipient {
  abstract readonly id: string;
  abstract upgrade: Upgrade;
  declare readonly runtime: ConnectionRuntime;
  declare readonly settings: Settings;
  readonly self: ConnectionSelf = new ConnectionSelf(this);
  data: unknown = undefined;
  bytesIn = 0;
  protected lastMessageAt = 0;
  /** Whether `open` has been called, and `close` is owed. */
  private opened = false;
  private inbox: Inbox | undefined = undefined;
  private pending: Requests | undefined = undefined;
  private deadlines: Deadlines | undefined = undefined;
  private crashes: Budget | undefined = undefined;
  private whenClosed: (() => void) | undefined = undefined;

  constructor(
    runtime: ConnectionRuntime,
    slot: Slot,
    parent: Process | undefined,
    settings: Settings,
    readonly queue: SendQueue,
  ) {
    super(runtime, slot, parent, settings, connectionChart);
  }

  abstract close(code?: number, reason?: string): void;
  /** The link has closed, and `close` has been called. */
  protected abstract disconnected(info: CloseInfo): void;
  /** It has crashed too often for `onCrash: 'restart'`. */
  protected abstract crashedTooOften(reason: ExitReason): Promise<void> | void;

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

  /** Throws if the request can be neither sent nor queued. */
  sendRequest(data: unknown, exchange: Exchange, viaConn: boolean): void {
    const payload = this.encode(data);
    if (this.transmit(payload, typeof payload !== 'string', viaConn, undefined, exchange)) {
      // A reply may be behind a backlog that has paused reading.
      return microtask(() => this.inbox?.regulate());
    }
    if (this.connected) throw new SockvisorError('QUEUE_FULL', `${this.path} has too much unsent. Try again later.`);
    throw this.notConnected();
  }

  expireAt(time: Date | number): void {
    demand(checkExpiry, time, this.path, 'the expiry');
    if (this.connected) this.watchDeadlines().expireAt(Number(time));
  }

  linkMessage(data: RawMessage, size: number): void {
    const link = this.link as Link;
    this.messagesIn++;
    this.bytesIn += size;
    this.lastMessageAt = link.readAt;
    if (this.watchers) this.emit({ type: 'in', frame: typeof data === 'string' ? 'text' : 'binary', size, data });
    if (this.mailbox.ready && !this.awaitsReplies && this.settings.rateLimit === undefined && !this.ending) {
      this.mailbox.turn(this.handleMessage, this, data);
    } else {
      this.waiting.message(data, size);
    }
  }

  linkControl(frame: 'ping' | 'pong', data: Buffer): void {
    if (this.watchers) this.emit({ type: 'in', frame, size: data.length, data });
    if (this.watchers && frame === 'ping') this.emit({ type: 'out', frame: 'pong', size: data.length, data });
    if (this.handler[frame] && !this.ending) this.waiting.control(frame, data);
  }

  linkBeat(): void {
    this.sendControl(this.link as Link, PING, '');
  }

  linkClosing(info: CloseInfo): void {
    if (this.watchers) this.emit({ type: 'closing', ...info });
    this.transition('CLOSE');
    if (!this.awaitsReplies) return;
    const message = `${this.path}: the link closed (${info.code}, ${info.cause}) before the reply. Try again once it is back.`;
    this.requests.fail(new SockvisorError('DISCONNECTED', message), ({ stage }) => stage !== 'offline');
  }

  linkClosed(info: CloseInfo): void {
    this.deadlines?.stop();
    if (!this.settings.isServer) this.runtime.rooms.unfollowSocket(this);
    this.report({ type: 'close', ...info });
    if (this.ending) return this.whenClosed?.();
    this.mailbox.offer({ run: () => this.handleClose(info) });
    if (!this.ending) this.mailbox.offer({ run: () => this.ending ?? this.disconnected(info) });
  }

  handleMessage(data: RawMessage): unknown {
    const { codec } = this.handler;
    this.mailbox.subject = data;
    return this.handleDecoded(codec === undefined ? data : decode(codec, data));
  }

  handleDecoded(message: unknown): unknown {
    const { handler } = this;
    if (message instanceof Undecodable) {
      if (handler.error) return this.invoke(handler.error, message.error);
      return this.undecodable(message.error);
    }
    this.mailbox.subject = message;
    if (handler.message) return this.invoke(handler.message, message);
    if (this.log.isLevelEnabled('debug')) this.log.debug({ data: toPlain(message) }, 'message with no callback');
  }

  handleControl(frame: 'ping' | 'pong', data: Buffer): unknown {
    return this.invoke(this.handler[frame], data);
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

  protected get waiting(): Inbox {
    return (this.inbox ??= new Inbox(this, this.link as Link));
  }

  protected createLink(upgraded: Upgraded): Link {
    return new Link(upgraded, this.queue, this.settings, this);
  }

  protected notConnected(): SockvisorError {
    return new SockvisorError('NOT_CONNECTED', `${this.path} is not connected. Try again once it is open.`);
  }

  protected attach(upgraded: Upgraded): void {
    this.link = this.createLink(upgraded);
    this.inbox = this.deadlines = undefined;
    if (this.settings.idleTimeout !== undefined || this.settings.maxAge !== undefined) this.watchDeadlines();
  }

  /** Enters `open`, and goes on to `closing` if the link began to close meanwhile. */
  protected enterOpen(): void {
    this.transition('OPEN');
    if (this.link?.closing) this.transition('CLOSE');
  }

  protected handleOpen(): unknown {
    this.opened = true;
    return this.invoke(this.handler.open, undefined);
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
    this.link?.close(cause, undefined, reason);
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
    this.freeResources();
    this.report({ type: 'restart', reason, restarts: ++this.slot.restarts });
  }

  protected override terminate(reason: ExitReason): unknown {
    const { link } = this;
    if (link) {
      this.closeFor(link, reason);
      // Part of the deadline is kept back, so that a mute peer cannot cost us `close` and `terminate`.
      link.closeWithin((Math.min(this.ending?.by ?? 0, this.parent?.ending?.by || Infinity) - now()) * 0.8);
    }
    if (!link || !this.opened || reason.type === 'crash') return super.terminate(reason);
    return (async () => {
      if (!link.closed) await new Promise<void>((resolve) => (this.whenClosed = resolve));
      try {
        await this.handleClose(link.closing as CloseInfo);
      } catch (error) {
        if (this.alive) this.reportCrash(error);
        this.blame({ type: 'crash', error });
      }
      await super.terminate(this.ending?.reason ?? reason);
    })();
  }

  protected override onExit(reason: ExitReason): void {
    super.onExit(reason);
    const { link } = this;
    if (link && !link.closed) {
      this.closeFor(link, reason);
      this.report({ type: 'close', ...(link.closing as CloseInfo) });
      linger(link, this.settings.closeTimeout);
    }
    this.deadlines?.stop();
    this.inbox?.stop();
    this.pending?.fail(exitedError(this.path, reason));
  }

  private closeFor(link: Link, { type }: ExitReason): void {
    if (type === 'normal') link.close('local');
    else if (type !== 'shutdown' && !this.parent?.ending) link.close('crash');
    else link.close('shutdown', this.settings.isServer && this.ending?.restarting ? SERVICE_RESTART : undefined);
  }

  private handleClose(info: CloseInfo): unknown {
    if (!this.opened || !this.alive) return undefined;
    this.opened = false;
    return this.invoke(this.handler.close, info);
  }

  /** `onCrash: 'restart'`: the handler starts afresh, in the same turn, on the same socket. */
  private async recover(first: unknown, reopen: boolean): Promise<void> {
    const { maxRestarts, period } = this.settings;
    for (let error = first; this.alive;) {
      const reason: ExitReason = { type: 'crash', error };
      if (this.ending) return super.crashed(error);
      this.reportCrash(error);
      // The crashes of a handler that has been rolled back are not held against the one that takes its place.
      if (this.slot.code?.successorOf(this.handler) !== this.handler) this.crashes = undefined;
      else if (!(this.crashes ??= new Budget()).spend(maxRestarts, period)) {
        this.crashes = undefined;
        return this.crashedTooOften(reason);
      }
      await this.endRun(reason);
      if (this.ending) return;
      try {
        await this.setUp();
        if (reopen && !this.ending) await this.handleOpen();
        return;
      } catch (thrown) {
        this.opened = false;
        error = thrown;
      }
    }
  }

  private watchDeadlines(): Deadlines {
    return (this.deadlines ??= new Deadlines(this.link as Link, this.settings, () => this.lastMessageAt));
  }
}
