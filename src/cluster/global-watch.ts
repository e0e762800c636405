// A lease does not show that its child runs, but each node's report names those that run there. A report is bounded,
// and earlier releases send too few, so where no report names a child, its holder is asked for an ordinary `status`.
import { schedule } from '../base/clock.js';
import { isObject } from '../base/options.js';
import type { Slot } from '../process/slot.js';
import { token, WATCH_NOTE } from './envelope.js';
import type { Membership } from './membership.js';
import { globalName, isRunning, runsHere } from './node-report.js';
import type { RemoteCalls } from './remote-calls.js';

const ASK_INTERVAL_MS = 1000;
const ANSWER_TIMEOUT_MS = 2000;
const MAX_REPORT_AGE_MS = 3500;
const MAX_WATCHED = 256;

interface Watched {
  slot: Slot;
  asking?: boolean;
  /** Whether the latest question was answered by a node that runs it. */
  confirmed?: boolean;
}

export const isDeclared = (slot: Slot): boolean =>
  !slot.parent || (slot.parent.declared?.get(slot.id) === slot && isDeclared(slot.parent));

/** Knows whether each of this node's global children runs, here or on another node. */
export class GlobalWatch {
  private readonly byName = new Map<string, Watched>();
  private cancelRound = (): void => {};

  constructor(
    private readonly membership: Membership,
    private readonly calls: RemoteCalls,
  ) {}

  begin(): void {
    this.cancelRound = schedule(ASK_INTERVAL_MS, () => {
      for (const [name, child, reported] of this.watched()) {
        if (reported) child.confirmed = false;
        else void this.ask(name, child);
      }
      this.begin();
    });
  }

  end(): void {
    this.cancelRound();
  }

  add(slot: Slot): void {
    const name = globalName(slot);
    const child = Object.assign(this.byName.get(name) ?? {}, { slot });
    const isNew = !this.byName.has(name);
    this.byName.set(name, child);
    if (isNew && this.byName.size <= MAX_WATCHED) void this.ask(name, child);
  }

  /** A declared child stays, or its series would vanish just when it has stopped on every node. */
  remove(slot: Slot): void {
    const name = globalName(slot);
    if (this.byName.get(name)?.slot === slot && !isDeclared(slot)) this.byName.delete(name);
  }

  /** The names of those that run on this node. */
  here(): string[] {
    return [...this.byName].filter(([, { slot }]) => runsHere(slot)).map(([name]) => name);
  }

  /** For each name, whether it is known to run on some node. */
  anywhere(): [name: string, runs: boolean][] {
    return this.watched().map(([name, { confirmed = false }, reported]) => [name, reported || confirmed]);
  }

  private watched(): [name: string, child: Watched, reported: boolean][] {
    const reporting = this.membership.alive(MAX_REPORT_AGE_MS).filter(({ beatMs }) => beatMs !== undefined);
    const elsewhere = new Set(reporting.flatMap(({ report }) => report?.globals ?? []));
    const first = [...this.byName].slice(0, MAX_WATCHED);
    return first.map(([name, child]) => [name, child, runsHere(child.slot) || elsewhere.has(name)]);
  }

  private async ask(name: string, child: Watched): Promise<void> {
    if (child.asking) return;
    child.asking = true;
    // An earlier release knows the question by this very note.
    const status = await this.calls
      .ask(name, 'status', '', ANSWER_TIMEOUT_MS, { id: WATCH_NOTE + token(name) })
      .catch(() => {});
    child.asking = false;
    child.confirmed = isObject(status) && isRunning(status.phase);
  }
}
