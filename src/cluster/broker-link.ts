import { backoffDelay } from '../base/backoff.js';
import { now, schedule, waitAtMost } from '../base/clock.js';
import { describe } from '../base/errors.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { guarded } from '../base/thenable.js';
import { connectionChart } from '../connection/chart.js';
import { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { Slot } from '../process/slot.js';
import type { Kind } from '../process/spec.js';
import type { Status } from '../process/status.js';
import { BrokerSession } from './broker-session.js';
import type { Bus } from './bus.js';
import { givenUp } from './given-up.js';
import { isRefusal } from './refusals.js';

const RETRY = { minDelay: 50, maxDelay: 2000, factor: 1.5 };
const CONNECT_TIMEOUT_MS = 5000;
/** How long the app's start, and its stop, wait for the broker. */
const START_STOP_WAIT_MS = 1000;
const STABLE_AFTER_MS = 5000;

/** The process that keeps a node connected to its broker. It never gives up. */
export class BrokerLink extends Process {
  private attempt = 0;
  private failure: { cause: string; message: string } | undefined;
  private readonly warned = new Set<string>();
  /** Ends the attempt, connection or wait in progress. The adapter is told the reason. */
  private cancel: (reason?: Error) => void = () => {};

  constructor(
    runtime: Runtime,
    slot: Slot,
    parent: Process | undefined,
    private readonly bus: Bus,
  ) {
    super(runtime, slot, parent, connectionChart);
    bus.refusals.log = (detail) => this.report({ type: 'warning', detail });
  }

  override get kind(): Kind {
    return 'broker';
  }

  private get url(): string {
    return hideUrlSecrets(this.bus.broker.url);
  }

  readState(): unknown {
    const { node, nodeName, publishChannel, listeners, counts, session, refusals } = this.bus;
    const health = session?.healthy && !refusals.recent ? 'ok' : 'degraded';
    return { health, node, nodeName, publishChannel, channels: listeners.size, ...counts, refused: refusals.total };
  }

  override status(): Status {
    const { counts, session } = this.bus;
    return {
      ...super.status(),
      messages: { in: counts.received, out: counts.forwarded },
      connected: session !== undefined,
      url: this.url,
      dropped: counts.dropped,
      attempt: session ? 0 : this.attempt,
      lastFailure: this.failure ?? null,
    };
  }

  /** Cuts a backoff short. */
  dialNow(): void {
    if (this.phase !== 'backoff') return;
    this.cancel();
    void this.dial();
  }

  protected setUp(): Promise<void> {
    return waitAtMost(START_STOP_WAIT_MS, this.dial());
  }

  protected override started(): void {
    this.confirmStart();
  }

  protected override terminate(): Promise<void> | undefined {
    const { session } = this.bus;
    return session && waitAtMost(START_STOP_WAIT_MS, session.settled());
  }

  protected onExit(): void {
    // Unless the app is stopping, another link follows this one.
    this.cancel(this.parent?.ending ? undefined : givenUp());
  }

  private async dial(): Promise<void> {
    const { bus, warned } = this;
    const controller = new AbortController();
    const { signal } = controller;
    let session: BrokerSession | undefined;
    let openedAt = Infinity;
    const lost = (error: unknown): void => {
      if (signal.aborted) return;
      if (now() - openedAt > STABLE_AFTER_MS) this.attempt = 0;
      this.cancel(givenUp());
      this.retry(error);
    };
    const cancelTimeout = schedule(CONNECT_TIMEOUT_MS, () => lost(`no answer within ${CONNECT_TIMEOUT_MS} ms`));
    this.cancel = (reason): void => {
      cancelTimeout();
      controller.abort(reason);
      session?.close();
      bus.session = session = undefined;
      bus.lostAt = now();
    };
    this.transition('DIAL');
    try {
      const message = (channel: string, data: Uint8Array): void => void (signal.aborted || bus.receive(channel, data));
      const connection = await bus.broker.connect({
        signal,
        lost,
        message,
        partlyLost: () => void (bus.lostAt = now()),
        refused: (operation, refusal, channel) => session?.refused(operation, refusal, channel),
        warn: (detail) => void (warned.has(detail) || (warned.add(detail), this.report({ type: 'warning', detail }))),
      });
      if (signal.aborted) return void guarded(() => connection.close());
      cancelTimeout();
      bus.maxMessageSize = connection.maxMessageSize ?? Infinity;
      bus.session = session = new BrokerSession(bus, connection, lost);
      for (const channel of bus.channels) session.reconsider(channel);
      await session.settled();
      if (signal.aborted || !session) return;
      session.open = true;
      openedAt = now();
      this.transition('OPEN');
      this.report({ type: 'open', url: this.url });
      for (const opened of bus.onOpen) opened();
    } catch (error) {
      lost(error);
    }
  }

  private retry(error: unknown): void {
    const delay = backoffDelay(RETRY, ++this.attempt);
    const [why, earlier] = [describe(error), this.failure?.cause];
    const failure = isRefusal(error)
      ? { cause: 'refused', message: `the broker at ${this.url} refused this node (${why}). ${error.remedy}` }
      : {
          cause: 'network',
          message: `the broker at ${this.url} is out of reach (${why}). Delivery on this node goes on.`,
        };
    this.failure = failure;
    this.transition('CLOSE');
    this.transition('WAIT');
    // Only some redials are logged, and the first refusal after an outage may not be one of them.
    if (isRefusal(error) && earlier === 'network') this.bus.refusals.note('connect', error);
    else if (isRefusal(error)) this.bus.refusals.counts.connect++;
    this.report({ type: 'redial', attempt: this.attempt, cause: failure.cause, detail: failure.message, delay });
    this.cancel = schedule(delay, () => void this.dial());
  }
}
