import type { ClientSpec } from '../public/client.js';
import type { Dialler, SendOptions, Subscription, Upgrade } from '../public/conn.js';
import type { Routing } from '../public/refs.js';
import type { Failure, Redial } from '../public/failure.js';
import { Calls } from '../base/calls.js';
import { now, schedule } from '../base/clock.js';
import dependencies from '../base/dependencies.cjs';
import type { SockvisorError } from '../base/errors.js';
import { demand, is, isObject, string } from '../base/options.js';
import { runAfresh } from '../base/owners.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { isThenable } from '../base/thenable.js';
import { nextTurn } from '../base/turns.js';
import { Connection, type Redialler } from '../connection/connection.js';
import type { Exchange } from '../connection/requests.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import { settingsOf } from '../connection/settings.js';
import { warnOfTextCode } from '../handler/extra-argument.js';
import { callingSelf, insideCallback } from '../process/caller.js';
import { exitedError, NORMAL, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { CloseInfo } from '../wire/close.js';
import type { RawMessage } from '../wire/codec.js';
import type { Payload } from '../wire/frame.js';
import { Link, type Upgraded } from '../wire/link/link.js';
import type { OutgoingStream } from '../wire/link/outgoing-stream.js';
import { SendQueue } from '../wire/link/send-queue.js';
import type { Encoded } from '../wire/message.js';
import { NO_PARAMS } from '../http/request-path.js';
import { dial, type DialListener } from './dial.js';
import { keptAt, type Kept } from './kept.js';
import { Outgoing } from './outgoing.js';
import { Pacer } from './pacer.js';
import { Pool } from './pool.js';
import { checkRedial, failedDial, lostLink, redialDelay } from './redial.js';
import { checkSubscription, keptCopy } from './subscriptions.js';

const NO_UPGRADE: Upgrade = Object.freeze({
  url: '',
  params: NO_PARAMS,
  headers: {},
  address: '',
  protocol: undefined,
  status: 0,
  httpVersion: '1.1',
});
/** Whoever asks to reconnect doubts the link, so its closing handshake may stall only briefly. */
const RECONNECT_CLOSE_TIMEOUT_MS = 1000;

const checkCloseCode = is('a close code, such as 4000, with any reason after it', (code) => typeof code !== 'string');

/** A connection that outlives its sockets. Redialling is not a restart: it keeps the state and spends no budget. */
export class Client extends Connection implements Dialler {
  declare transport: Link | undefined;
  readonly id: string;
  readonly spec: ClientSpec;
  /** It outlasts the links. */
  readonly queue: SendQueue;
  readonly outgoing: Outgoing;
  upgrade = NO_UPGRADE;
  private readonly kept: Kept;
  private readonly awaitingOpen = new Calls();
  /** Ends the attempt or the wait in progress. There is never more than one. */
  private cancelStep: (() => void) | undefined;
  private redial: Redial | undefined;
  /** `reconnect` was called, and its dial has yet to begin. */
  private reconnectAsked = false;
  private linkedAt = Infinity;
  /** Where the latest dial went, without its secrets. */
  private url: string | undefined;
  /** Set once `close` has been called. It closes the link, and the client exits when that has ended. */
  private closeLink: (() => void) | undefined;
  /** Why the latest link's last message did not decode. */
  private decodeError: SockvisorError | undefined;

  constructor(runtime: ConnectionRuntime, slot: Slot, parent: Process | undefined) {
    const spec = slot.spec as ClientSpec;
    super(runtime, slot, parent, settingsOf(spec, false));
    this.queue = new SendQueue(spec.pace && new Pacer(spec.pace));
    // Not at some later dial: Node remembers a package that it could not load, as when descriptors have run out.
    if (spec.proxy) void dependencies.proxyAgent;
    this.id = spec.id;
    this.spec = spec;
    this.kept = keptAt(slot);
    this.outgoing = new Outgoing(this, this.kept.subscriptions);
  }

  override get dialler(): Redialler {
    return this;
  }

  get closeAsked(): boolean {
    return this.closeLink !== undefined;
  }

  /** Whether it is on its way to an exit. */
  get leaving(): boolean {
    return this.ending !== undefined || this.closeAsked;
  }

  /** Resolves once a link is open, and `open` has been called. */
  async whenOpen(timeout: number): Promise<void> {
    if (this.leaving) throw exitedError(this.path, this.ending?.reason ?? NORMAL);
    if (this.phase === 'open' && this.connected) return;
    if (insideCallback(this)) throw callingSelf(this.path, 'opened');
    const late = (): string => `${this.path} had no link within ${timeout} ms. ${this.lastTrouble}`;
    await this.awaitingOpen.wait(() => {}, { timeout, late });
  }

  close(code?: number, reason = ''): void {
    const { transport: link } = this;
    warnOfTextCode(this, code);
    if (this.leaving) return;
    if (this.phase === 'starting') return this.stop(NORMAL, { discard: true, afterStart: true });
    if (!link || link.closed) return this.stop(NORMAL);
    const closeLink = (this.closeLink = (): void => link.close('local', code, String(reason)));
    if (!this.outgoing.gated || this.outgoing.gateFor(false)) return closeLink();
    // What waits behind `open` needs that to finish, with the link still open for its sends and replies.
    const cancel = schedule(this.shutdown, () => this.stop(NORMAL));
    this.monitor(cancel);
    this.mailbox.post({ run: () => (cancel(), closeLink(), this.outgoing.gated && link.hurry('unheld')) });
  }

  reconnect(code?: number, reason = 'reconnecting'): void {
    if (code !== undefined) demand(checkCloseCode, code, this.path, 'the first argument of reconnect');
    if (this.leaving || this.phase === 'starting') return;
    if (this.phase === 'backoff') return this.dial();
    if (this.cancelStep) return;
    this.reconnectAsked = true;
    this.transport?.close('local', code, String(reason), 'unheld');
    this.transport?.limitWaits(RECONNECT_CLOSE_TIMEOUT_MS);
  }

  subscribe(key: string, subscription: Subscription): void {
    demand(string, key, this.path, "a subscription's key");
    demand(checkSubscription, subscription, this.path, 'subscription');
    const fixed = this.outgoing.fix(subscription);
    if (!this.alive) return;
    const change = this.kept.subscriptions.has(key) ? 'changed' : 'added';
    this.kept.subscriptions.set(key, keptCopy(subscription));
    this.outgoing.sendChange(key, fixed, change);
  }

  unsubscribe(key: string): void {
    if (this.alive && this.kept.subscriptions.delete(key)) this.outgoing.sendChange(key, undefined);
  }

  override onBeat(): void {
    const { beatMessage, transport: link } = this;
    if (beatMessage === undefined || !this.outgoing.sendPing(beatMessage, () => link?.heartbeat?.pinged())) {
      super.onBeat();
    }
  }

  override onMessage(data: RawMessage, size: number, at: number): void {
    if (this.beatMessage !== undefined) this.transport?.heartbeat?.answered();
    super.onMessage(data, size, at);
  }

  override onClosed(info: CloseInfo): void {
    if (this.closeLink) this.stop(NORMAL);
    super.onClosed(info);
  }

  override onClosing(info: CloseInfo): void {
    if (this.stable) this.kept.attempt = 0;
    this.linkedAt = Infinity;
    super.onClosing(info);
  }

  override status(): Status {
    const { attempt, failure, notBefore, subscriptions } = this.kept;
    return {
      ...super.status(),
      url: this.url ?? (typeof this.spec.url === 'function' ? null : hideUrlSecrets(String(this.spec.url))),
      attempt: this.stable ? 0 : attempt,
      lastFailure: failure
        ? {
            cause: failure.cause,
            message: failure.error.message,
            ...(failure.code !== undefined && { code: failure.code }),
            ...(failure.status !== undefined && { status: failure.status }),
          }
        : null,
      nextDialIn: this.phase === 'backoff' ? Math.max(0, Math.round(notBefore - now())) : null,
      queued: this.queue.heldCount,
      subscriptions: [...subscriptions.keys()],
    };
  }

  /** A key is its pool's option. */
  override send(data: unknown, options: (SendOptions & Routing) | undefined, viaConn = false): boolean {
    const routed = !viaConn && options?.key !== undefined && this.parent instanceof Pool;
    return super.send(data, routed ? { binary: options.binary } : options, viaConn);
  }

  override transmit(
    payload: Payload,
    binary: boolean,
    viaConn: boolean,
    shared?: Encoded,
    exchange?: Exchange,
  ): boolean {
    return this.outgoing.sendMessage(payload, binary, viaConn, shared, exchange);
  }

  override transmitStream(stream: OutgoingStream, viaConn: boolean): boolean {
    return this.outgoing.sendStream(stream, viaConn);
  }

  override drained(viaConn: boolean): Promise<boolean> {
    return this.transport?.drained(this.outgoing.gateFor(viaConn)) ?? nextTurn(false);
  }

  /** `open` is told only of the bytes that can leave while it runs. */
  override buffered(viaConn: boolean): number {
    return this.queue.sizeBefore(this.outgoing.gateFor(viaConn)) + (this.transport?.writer.outlet.inFlight ?? 0);
  }

  protected override undecodable(error: SockvisorError): void {
    this.decodeError = error;
    super.undecodable(error);
  }

  protected override setUp(): unknown {
    const keepSignal = (): void => this.stopSignal?.keepForLife();
    const result = super.setUp();
    return isThenable(result) ? result.then(keepSignal) : keepSignal();
  }

  protected override started(): void {
    const wait = this.kept.notBefore - now();
    if (wait > 0) this.wait(wait);
    else this.dial();
    // Only the first time: a restart that waited would hold up its supervisor for as long as the peer is down.
    if (this.spec.waitForOpen && this.slot.restarts === 0) this.limitStart();
    else this.confirmStart();
  }

  protected override slowStart(): string {
    return this.phase === 'starting'
      ? super.slowStart()
      : `it had no link within startTimeout (${this.startTimeout} ms). ${this.lastTrouble}`;
  }

  protected override handleOpen(): unknown {
    this.outgoing.greet();
    const flow = (): void => {
      this.outgoing.flow();
      if (this.parent instanceof Pool) this.parent.memberReady(this.slot);
    };
    const result = super.handleOpen();
    return isThenable(result) ? result.then(flow) : flow();
  }

  protected disconnected(info: CloseInfo): void {
    if (this.reconnectAsked) this.wait(0);
    else this.failed(lostLink(this.path, this.kept.attempt + 1, info, this.decodeError));
  }

  protected async crashedTooOften(reason: ExitReason): Promise<void> {
    this.abandonLink('crash', '');
    await this.endRun(reason);
    await this.reinitialize();
  }

  protected override onStop(starting: boolean): void {
    this.endStep();
    super.onStop(starting);
  }

  protected override terminate(reason: ExitReason): unknown {
    if (reason.type !== 'crash') this.closeLink?.();
    const terminated = super.terminate(reason);
    // No `open` will return now, and what waits for one must not go without it.
    if (this.outgoing.gated) this.transport?.hurry('unheld');
    return terminated;
  }

  protected override onExit(reason: ExitReason): void {
    this.endStep();
    super.onExit(reason);
    if (!this.transport || this.transport.closed) this.dropped += this.queue.heldCount;
    this.awaitingOpen.reject(exitedError(this.path, reason));
    const { kept } = this;
    if (reason.type === 'crash') {
      // A feed that crashes its handler must not be redialled in a tight loop.
      kept.notBefore = now() + redialDelay(this.spec.reconnect || {}, { attempt: ++kept.attempt });
    } else if (reason.type !== 'killed' && !this.ending?.restarting) {
      kept.attempt = kept.notBefore = 0;
    }
  }

  private get beatMessage(): unknown {
    return this.spec.heartbeat ? this.spec.heartbeat.message : undefined;
  }

  private get stable(): boolean {
    return now() - this.linkedAt >= ((this.spec.reconnect || {}).stableAfter ?? 5000);
  }

  private get lastTrouble(): string {
    return this.kept.failure ? `Last failure: ${this.kept.failure.error.message}` : 'Check its url.';
  }

  private endStep(): void {
    this.cancelStep?.();
    this.cancelStep = undefined;
  }

  private dial(): void {
    this.endStep();
    const { redial, kept } = this;
    this.redial = undefined;
    this.reconnectAsked = false;
    kept.notBefore = 0;
    const listener: DialListener = {
      owner: this.run,
      dialling: (url) => {
        this.url = hideUrlSecrets(url.href);
        if (this.watchers) this.emit({ type: 'dial', url: this.url, attempt: kept.attempt + 1 });
      },
      connected: (upgraded, upgrade) => this.linked(upgraded, upgrade),
      failed: (error) => {
        this.cancelStep = undefined;
        this.failed(failedDial(this.path, this.url, kept.attempt + 1, error));
      },
    };
    // A socket keeps the context in which it was made, and this may be that of whoever asked to reconnect.
    this.cancelStep = runAfresh(this.run, () => dial(this.runtime, this.spec, this.settings, redial, listener));
    this.transition('DIAL');
  }

  private linked(upgraded: Upgraded, upgrade: Upgrade): void {
    this.cancelStep = undefined;
    this.upgrade = upgrade;
    this.linkedAt = now();
    this.decodeError = undefined;
    this.outgoing.linked();
    this.attach(new Link(upgraded, this.queue, this.settings, this));
    if (!this.initialized) this.mailbox.offer({ run: () => this.initialized || this.reinitialize() });
    this.mailbox.offer({
      run: () => {
        this.enterOpen();
        if (!this.initialized) return this.abandonLink('crash', '');
        this.report({ type: 'open', url: this.url ?? '' });
        this.confirmStart();
        this.awaitingOpen.resolve();
        return this.handleOpen();
      },
    });
  }

  /** After too many crashes. If `init` fails too, it is tried again on the next link. */
  private async reinitialize(): Promise<void> {
    try {
      if (!this.ending) await this.setUp();
    } catch (error) {
      if (this.alive) this.reportCrash(error);
    }
  }

  /** Two turns, so that the redial survives a crash in `retry`. */
  private failed(failure: Failure): void {
    const { reconnect = {} } = this.spec;
    Object.assign(this.kept, { attempt: failure.attempt, failure });
    let decision: Redial | boolean | undefined = reconnect && failure.attempt <= (reconnect.maxAttempts ?? Infinity);
    const ask = async (): Promise<void> => {
      const answer = await this.invoke('retry', this.handler.retry, failure);
      if (isObject(answer)) demand(checkRedial, answer, `${this.path}: retry`, 'its result');
      if (isObject(answer) || answer === false) decision = answer;
    };
    if (decision && this.handler.retry) this.mailbox.post({ run: () => this.ending ?? ask() });
    this.mailbox.post({ run: () => this.ending ?? this.decided(failure, decision) });
  }

  private decided(failure: Failure, decision: Redial | boolean | undefined): void {
    const { attempt, cause, error } = failure;
    if (!decision && !this.reconnectAsked) {
      this.report({ type: 'give_up', error });
      return this.stop({ type: 'shutdown', error });
    }
    this.redial = typeof decision === 'object' ? decision : undefined;
    const delay = this.reconnectAsked ? 0 : (this.redial?.delay ?? redialDelay(this.spec.reconnect || {}, failure));
    this.wait(delay);
    this.report({ type: 'redial', attempt, cause, detail: error.message, delay });
  }

  private wait(ms: number): void {
    this.kept.notBefore = now() + ms;
    this.cancelStep = schedule(ms, () => this.dial());
    this.transition('WAIT');
  }
}
