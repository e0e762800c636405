import type { Snapshot } from '../../loader/snapshot.js';
import type { Lineage } from '../../swap/swappable-code.js';
import type { HandlerId, Orders } from '../protocol.js';

/** The code that the nodes run, from one start or reload to the next. The disk may have changed since. */
export class Generation {
  /** By the path of the spec. */
  readonly lineages = new Map<string, Lineage<HandlerId>>();
  /** The specs whose handler is on trial, which holds even if the nodes that ran it have died. */
  readonly trials = new Set<string>();
  /** Every handler that has been offered. Like the modules that they became, they stay until the reload. */
  readonly snapshots = new Map<string, Snapshot>();

  /** TLS ticket keys by port. They end with a reload, so that no session outlives a change of certificates. */
  readonly tickets = new Map<number, unknown>();

  constructor(
    readonly script: string,
    private readonly main: Snapshot | undefined,
  ) {}

  get code(): Pick<Orders, 'main' | 'lineages' | 'snapshots'> {
    const inUse = new Set([...this.lineages.values()].flatMap(({ current, previous }) => [current, previous]));
    const snapshots = [...this.snapshots.values()].filter(({ id }) => inUse.has(id));
    return { main: this.main, lineages: [...this.lineages], snapshots };
  }
}
