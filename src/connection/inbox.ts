import { schedule } from '../base/clock.js';
import { copyOfContext, type Context } from '../base/contexts.js';
import { SockvisorError } from '../base/errors.js';
import { microtask } from '../base/turns.js';
import { decode, Undecodable, type Codec, type RawMessage } from '../wire/codec.js';
import type { Transport } from '../wire/link/transport.js';
import type { Connection } from './connection.js';
import { RateMeter } from './limits.js';
import { MAX_UNHANDLED_BYTES, MESSAGE_OVERHEAD } from './requests.js';

/** Reading pauses above this many bytes of unhandled messages, and resumes at half of it. */
const MAX_BACKLOG = 2 ** 20;

/** The way from one link to the handler for frames that cannot be handled on the spot. */
export class Inbox {
  /** Set when what still waits must not be handled. */
  discarding = false;
  private backlog = 0;
  /** How many have asked for a pause because they cannot keep up with what the handler makes of its messages. */
  private pauses = 0;
  private readonly meter: RateMeter | undefined;
  /** All its messages are one peer's, so they can share one. */
  private readonly context: Context;
  private cancelThrottle: (() => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly transport: Transport,
  ) {
    const { rateLimit } = connection.settings;
    this.context = copyOfContext(connection.runtime.context);
    this.meter = rateLimit && new RateMeter(rateLimit);
  }

  message(raw: RawMessage, size: number): void {
    const { connection } = this;
    if (!this.withinRate()) return;
    let codec: Codec | undefined;
    let decoded: unknown;
    if (connection.awaitsReplies) {
      codec = connection.codec;
      decoded = decode(codec, raw);
      if (!(decoded instanceof Undecodable) && connection.requests.offer(decoded, size)) return;
    }
    if (connection.ending) return;
    this.enqueue(size, () => {
      this.throttle();
      // A swap may have brought another codec since it arrived.
      return codec === connection.codec ? connection.handleDecoded(decoded) : connection.handleMessage(raw);
    });
  }

  /** For a message that its taker has no need to decode. */
  event(size: number, handle: () => unknown): void {
    if (this.withinRate()) this.enqueue(size, () => (this.throttle(), handle()));
  }

  control(frame: 'ping' | 'pong', raw: Buffer): void {
    const data = Buffer.from(raw);
    this.enqueue(data.length, () => this.connection.handleControl(frame, data));
  }

  /** Gives the function that ends the pause. */
  pause(): () => void {
    this.pauses++;
    this.regulate();
    return () => (this.pauses--, this.regulate());
  }

  /** Pauses the link for a backlog, or when asked, unless a reply is awaited that could be behind it. */
  regulate(): void {
    const { connection, transport, backlog } = this;
    if (backlog > MAX_UNHANDLED_BYTES && connection.awaitsReplies) {
      const message = `${connection.path}: over ${MAX_UNHANDLED_BYTES} bytes of messages piled up ahead of a reply. Make the request outside the callback.`;
      connection.requests.fail(new SockvisorError('MAILBOX_FULL', message), ({ inCallback }) => inCallback);
    }
    if (connection.awaitsReplies ? backlog > MAX_UNHANDLED_BYTES : backlog > MAX_BACKLOG || this.pauses > 0)
      transport.pause();
    else if (transport.paused && (backlog <= MAX_BACKLOG / 2 || connection.awaitsReplies)) transport.resume();
  }

  stop(): void {
    this.cancelThrottle?.();
  }

  enqueue(size: number, handle: () => unknown): void {
    const cost = size + MESSAGE_OVERHEAD;
    this.backlog += cost;
    this.connection.mailbox.offer({
      context: this.context,
      run: () => {
        this.backlog -= cost;
        if (this.transport.paused) microtask(() => this.regulate());
        return this.discarding ? undefined : handle();
      },
    });
    if (this.backlog > MAX_BACKLOG) this.regulate();
  }

  private withinRate(): boolean {
    const action = this.connection.settings.rateLimit?.action;
    if (!this.meter || action === 'pause') return true;
    if (this.meter.wait === 0) {
      this.meter.spend();
      return true;
    }
    if (action === 'drop') this.connection.dropped++;
    else this.transport.close('rate_limit', undefined, 'too many messages');
    return false;
  }

  /** Under `pause`, keeps the next message waiting until it is within the limit. The backlog does the rest. */
  private throttle(): void {
    const { meter, connection } = this;
    if (!meter || connection.settings.rateLimit?.action !== 'pause') return;
    meter.spend();
    const { wait } = meter;
    if (wait === 0 || connection.ending) return;
    connection.mailbox.hold('rateLimit');
    this.cancelThrottle = schedule(wait, () => connection.mailbox.release('rateLimit'));
  }
}
