import type { RateLimit } from '../public/connection-options.js';
import { onClockJump } from '../base/clock-jumps.js';
import { now, schedule } from '../base/clock.js';
import type { Transport } from '../wire/link/transport.js';
import type { Settings } from './settings.js';

/** A token bucket that holds one period's messages. */
export class RateMeter {
  private tokens: number;
  private filledAt = now();

  constructor(private readonly limit: RateLimit) {
    this.tokens = limit.messages;
  }

  /** Milliseconds until one more message is within the limit. */
  get wait(): number {
    this.refill();
    return Math.max(0, ((1 - this.tokens) * this.limit.period) / this.limit.messages);
  }

  spend(): void {
    this.refill();
    this.tokens--;
  }

  private refill(): void {
    const { messages, period } = this.limit;
    const time = now();
    this.tokens = Math.min(messages, this.tokens + ((time - this.filledAt) * messages) / period);
    this.filledAt = time;
  }
}

/** The times at which a link is closed: idle, too old, or out of credentials. One timer serves all three. */
export class Deadlines {
  private expiry = Infinity;
  private readonly tooOld: number;
  private quietSince = now();
  private cancel: (() => void) | undefined;
  private ignoreJumps: (() => void) | undefined;

  constructor(
    private readonly transport: Transport,
    private readonly settings: Settings,
    private readonly lastMessageAt: () => number,
  ) {
    this.tooOld = now() + (settings.maxAge ?? Infinity) * (1 - Math.random() / 10);
    this.arm();
  }

  /** Whichever clock gets there first counts: a host's sleep brings the expiry no later, nor does a clock set back. */
  expireAt(epochMs: number): void {
    const byWallClock = (): number => now() + (epochMs - Date.now());
    this.expiry = byWallClock();
    this.ignoreJumps?.();
    this.ignoreJumps =
      epochMs === Infinity
        ? undefined
        : onClockJump(() => {
            this.expiry = Math.min(this.expiry, byWallClock());
            this.arm();
          });
    this.arm();
  }

  stop(): void {
    this.cancel?.();
    this.ignoreJumps?.();
  }

  private get idleAt(): number {
    if (this.transport.closing) return Infinity;
    return Math.max(this.quietSince, this.lastMessageAt()) + (this.settings.idleTimeout ?? Infinity);
  }

  private arm(ms = Math.min(this.expiry, this.tooOld, this.idleAt) - now(), idleSeen = false): void {
    this.cancel?.();
    this.cancel = schedule(ms, () => this.check(idleSeen));
  }

  private check(idleSeen: boolean): void {
    const time = now();
    // Not reading is our silence, not the peer's.
    if (this.transport.paused) this.quietSince = time;
    // A stream can keep a close going for good, but not past the credentials or the age.
    if (this.transport.closing && time >= Math.min(this.expiry, this.tooOld)) this.transport.hurry?.('messages');
    else if (time >= this.expiry) this.transport.close('expired', undefined, 'credentials expired');
    else if (time >= this.tooOld) this.transport.close('max_age', undefined, 'connection too old');
    else if (time < this.idleAt) this.arm();
    else if (idleSeen) this.transport.close('idle', undefined, 'idle for too long');
    // Timers run before reads, so after a blocked event loop a message may be waiting unread.
    else this.arm(1, true);
  }
}
