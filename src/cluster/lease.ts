import { now, schedule, waitAtMost, within } from '../base/clock.js';
import { describe } from '../base/errors.js';
import type { BrokerConnection } from './broker.js';
import type { Bus } from './bus.js';
import type { Membership } from './membership.js';
import { isRefusal } from './refusals.js';

// Shares of the `lease` option. Asking, the broker's expiry and asking again add up to less than the whole.
const CLAIM_SHARE = 0.1;
const STOP_SHARE = 0.5;
const KILL_SHARE = 0.65;
const EXPIRY_SHARE = 0.7;

export interface LeaseHolder {
  won(): void;
  /** The lease is about to run out. */
  losing(): void;
  /** From now on another node may have it. */
  lost(): void;
}

/** One node's bid for a name, from `begin` to `end`. Its deadlines count from when a claim was sent. */
export class Lease {
  private stage: 'wanting' | 'held' | 'losing' | 'ended' = 'wanting';
  readonly time: number;
  /** After it has been given back, it is not asked for before this time. */
  private notBefore = 0;
  private cancelAsk = (): void => {};
  private cancelDeadline = (): void => {};
  private asking: Promise<void> = Promise.resolve();
  /** The dead nodes on whose behalf it has been released. */
  private readonly released = new WeakSet<object>();
  private readonly claimFromDead = (node: string): void => {
    if (this.membership.dead.at(-1)?.node !== node) return;
    this.asking = this.asking.then(() => (this.stage === 'wanting' ? this.ask() : undefined));
  };

  constructor(
    private readonly bus: Bus,
    private readonly membership: Membership,
    private readonly key: string,
    private readonly holder: LeaseHolder,
  ) {
    this.time = bus.leaseTime;
    membership.onGone.add(this.claimFromDead);
  }

  get held(): boolean {
    return this.stage === 'held';
  }

  /** Resolves after the first answer, or without one. */
  begin(): Promise<void> {
    return (this.asking = this.ask());
  }

  /** Call it once nothing runs under the lease. */
  async end(): Promise<void> {
    this.stage = 'ended';
    this.membership.onGone.delete(this.claimFromDead);
    this.cancelAsk();
    this.cancelDeadline();
    await this.release();
  }

  /** Nothing could be started under it, so the other nodes get their turn first. */
  async giveBack(wait: number): Promise<void> {
    this.notBefore = now() + wait;
    this.lose();
    await this.release();
  }

  private async release(): Promise<void> {
    const release = this.asking.then(() => this.bus.session?.connection.release(this.key, this.bus.node));
    // If that fails, the lease runs out by itself.
    await waitAtMost(
      1000,
      release.catch((error) => isRefusal(error) && this.bus.refusals.note('lease', error, this.key)),
    );
  }

  private async ask(): Promise<void> {
    const { bus, time } = this;
    this.cancelAsk();
    const sentAt = now();
    // A broker that has restarted may have forgotten a lease whose holder has yet to stop.
    const mayAsk =
      this.held ||
      (this.stage === 'wanting' && bus.bids && sentAt >= this.notBefore && sentAt - bus.lostAt >= time * EXPIRY_SHARE);
    try {
      const claim = mayAsk && bus.session && this.claim(bus.session.connection);
      if (claim) this.answered(await within(Math.min(2000, time * STOP_SHARE), claim, () => 'no answer'), sentAt);
    } catch (error) {
      // A connection that has gone is reported as that.
      if (isRefusal(error)) bus.refusals.note('lease', error, this.key);
      else if (bus.session)
        bus.refusals.warn(`The lease ${this.key} could not be claimed (${describe(error)}). Check the broker.`);
    }
    if (this.stage !== 'ended') this.cancelAsk = schedule(sentAt + time * CLAIM_SHARE - now(), () => void this.begin());
  }

  private async claim(connection: BrokerConnection): Promise<boolean> {
    const { bus, key, released } = this;
    for (const death of this.held ? [] : this.membership.dead.filter((each) => !released.has(each))) {
      await connection.release(key, death.node);
      released.add(death);
    }
    return connection.claim(key, bus.node, this.time * EXPIRY_SHARE);
  }

  private answered(granted: boolean, sentAt: number): void {
    const left = (share: number): number => sentAt + this.time * share - now();
    const { held } = this;
    if (!granted && held) return this.lose();
    if (!granted || sentAt < this.notBefore || left(STOP_SHARE) <= 0 || (!held && this.stage !== 'wanting')) return;
    this.stage = 'held';
    this.cancelDeadline();
    this.cancelDeadline = schedule(left(STOP_SHARE), () => {
      if (left(KILL_SHARE) <= 0) return this.lose();
      this.stage = 'losing';
      this.cancelDeadline = schedule(left(KILL_SHARE), () => this.lose());
      this.holder.losing();
    });
    if (!held) this.holder.won();
  }

  private lose(): void {
    this.stage = 'wanting';
    this.cancelDeadline();
    this.holder.lost();
  }
}
