import { now } from '../base/clock.js';
import { describe } from '../base/errors.js';
import type { BrokerOperation, BrokerRefusal } from './broker.js';

/** One trouble is logged at most this often, however many commands it meets. */
const LOG_INTERVAL_MS = 60_000;
const DEGRADED_FOR_MS = 3000;
const MAX_REMEMBERED = 100;

/** For an adapter. */
export function refusal(reason: unknown, remedy: string): BrokerRefusal {
  return Object.assign(new Error(describe(reason), { cause: reason }), { remedy });
}

type Code = string | number;

/** What to do about each kind of error: by its codes, or by its text where the broker gives it no code of its own. */
export type Remedies = readonly (readonly [readonly Code[] | RegExp, string])[];

export function remedyIn(remedies: Remedies, error: unknown, code?: Code): string | undefined {
  const text = describe(error);
  return remedies.find(([kind]) =>
    kind instanceof RegExp ? kind.test(text) : kind.some((each) => each === code),
  )?.[1];
}

export function isRefusal(error: unknown): error is BrokerRefusal {
  return error instanceof Error && 'remedy' in error && typeof error.remedy === 'string';
}

const WHAT: Record<BrokerOperation, string> = {
  connect: 'the connection',
  publish: 'a publish',
  subscribe: 'a subscription',
  lease: 'a lease',
  query: 'a query',
};

/** Counts all that a broker turns down, and tells the log of each kind. */
export class Refusals {
  readonly counts: Record<BrokerOperation, number> = { connect: 0, publish: 0, subscribe: 0, lease: 0, query: 0 };
  /** Set by the link that runs. */
  log: ((detail: string) => void) | undefined;
  private readonly said = new Map<string, number>();

  private lastAt = -Infinity;

  /** Whether a publish or a lease has just been refused. Nothing says when those would pass again. */
  get recent(): boolean {
    return now() - this.lastAt < DEGRADED_FOR_MS;
  }

  get total(): number {
    return Object.values(this.counts).reduce((sum, count) => sum + count);
  }

  note(operation: BrokerOperation, { message, remedy }: BrokerRefusal, channel?: string): void {
    this.counts[operation]++;
    if (operation === 'publish' || operation === 'lease') this.lastAt = now();
    const where = channel === undefined ? '' : ` on ${channel}`;
    this.warn(`The broker refused ${WHAT[operation]}${where} (${message}). ${remedy}`, `${operation} ${remedy}`);
  }

  warn(detail: string, kind = detail): void {
    if (!this.log || now() - (this.said.get(kind) ?? -Infinity) < LOG_INTERVAL_MS) return;
    if (this.said.size >= MAX_REMEMBERED) this.said.clear();
    this.said.set(kind, now());
    this.log(detail);
  }
}
