import { now, ownTimer, sleep } from '../../../base/clock.js';
import { newTag } from '../../../rooms/journal/entry.js';
import type { NatsLink } from './journal-stream.js';

const REQUEST = /^([\w-]{16}) ([\w-]{1,64}) (\d+) (\d+)$/;
const MAX_PAUSE = 500;
const MAX_CLAIMS = 1024;

interface Claim {
  /** When the other node began to wait, by this one's clock. */
  readonly since: number;
  readonly until: number;
  readonly expiry: NodeJS.Timeout;
}

/**
 * The node whose write won knows the room's tail, and so would win each next race too. One that keeps losing
 * asks the others to pause, and those that have not waited as long do. Nothing but fairness depends on it.
 */
export class Turns {
  private readonly id = newTag();
  private readonly claims = new Map<string, Claim>();
  private readonly channel: string;

  constructor(
    name: string,
    private readonly link: NatsLink,
  ) {
    this.channel = `${name}.$turns`;
    link.listen(this.channel, (data) => this.hear(Buffer.from(data).toString('latin1')));
  }

  ask(key: string, since: number, pause: number): void {
    this.link.publish(this.channel, Buffer.from(`${this.id} ${key} ${Math.round(now() - since)} ${Math.ceil(pause)}`));
  }

  /** A pause, if a node that has waited for longer has asked for one. */
  giveWay(key: string, since: number): Promise<void> | undefined {
    const claim = this.claims.get(key);
    return claim && claim.since < since ? sleep(claim.until - now()) : undefined;
  }

  private hear(text: string): void {
    const [, id, key, waited, asked] = REQUEST.exec(text) ?? [];
    if (key === undefined || id === this.id) return;
    const earlier = this.claims.get(key);
    if (!earlier && this.claims.size >= MAX_CLAIMS) return;
    clearTimeout(earlier?.expiry);
    const pause = Math.min(Number(asked), MAX_PAUSE);
    const since = Math.min(now() - Number(waited), earlier?.since ?? Infinity);
    const expiry = ownTimer(() => this.claims.delete(key), pause).unref();
    this.claims.set(key, { since, until: now() + pause, expiry });
  }
}
