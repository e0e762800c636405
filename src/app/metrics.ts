import { SockvisorError } from '../base/errors.js';
import type { Bus } from '../cluster/bus.js';
import type { GlobalWatch } from '../cluster/global-watch.js';
import { Connection } from '../connection/connection.js';
import type { Report } from '../process/events.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Journal } from '../rooms/journal/journal.js';
import type { Journals } from '../rooms/journal/journals.js';
import type { Tree } from './tree.js';

/** The totals of one spec, and of everything that runs under it without being declared. */
class Tally {
  messagesIn = 0;
  messagesOut = 0;
  bytesIn = 0;
  bytesOut = 0;
  dropped = 0;
  crashes = 0;
  restarts = 0;
  closes = new Map<string, number>();
  refusals = new Map<string, number>();
  redials = new Map<string, number>();

  addTraffic(connection: Connection | Tally): void {
    this.messagesIn += connection.messagesIn;
    this.messagesOut += connection.messagesOut;
    this.bytesIn += connection.bytesIn;
    this.bytesOut += connection.bytesOut;
    this.dropped += connection.dropped;
  }
}

/** Labels come from the declared tree alone, so that no peer and no dynamic child can add to them. */
function declaredAbove(slot: Slot): Slot {
  const { parent } = slot;
  if (!parent) return slot;
  const above = declaredAbove(parent);
  return above === parent && parent.spec.kind !== 'pool' && parent.declared?.get(slot.id) === slot ? slot : above;
}

function bump(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

/** The connections that are open, and the messages of all that ever were. */
export type Totals = { connections: number; in: number; out: number };

/** One more series, read at each scrape. */
export interface Series {
  readonly name: string;
  readonly help: string;
  readonly type: 'Counter' | 'Gauge';
  readonly values: readonly (readonly [labels: Record<string, string>, value: number])[];
  /** What several nodes' values come to. Their sum by default. */
  readonly across?: 'min' | 'max';
}

export function counter(name: string, help: string, values: Series['values']): Series {
  return { name: `${name}_total`, help, type: 'Counter', values };
}

export function gauge(name: string, help: string, values: Series['values'], across?: Series['across']): Series {
  return { name, help, type: 'Gauge', values, ...(across && { across }) };
}

const labelled = (label: string, counts: object): Series['values'] =>
  Object.entries(counts).map(([value, count]) => [{ [label]: value }, count as number]);

export function journalSeries({ all }: Journals): Series[] {
  const each = (key: keyof Journal['figures'], labels = {}): Series['values'] =>
    Array.from(all, ([journal, { figures }]) => [{ journal, ...labels }, figures[key]] as const);
  const replays = (['complete', 'incomplete'] as const).flatMap((outcome) => each(outcome, { outcome }));
  if (all.size === 0) return [];
  return [
    counter('journal_entries', 'Messages stored.', each('entries')),
    counter('journal_lost', 'Messages that were published and not kept.', each('lost')),
    counter('journal_replays', 'Follows that gave a cursor.', replays),
    counter('journal_replayed', 'Messages delivered to followers that were behind.', each('replayed')),
    counter('journal_gaps', 'Gaps that followers were told of.', each('gaps')),
    gauge('journal_followers', 'Followers.', each('followers')),
  ];
}

export function brokerSeries({ session, counts, refusals }: Bus): Series[] {
  return [
    gauge('broker_up', 'Whether the broker is reachable.', [[{}, session ? 1 : 0]], 'min'),
    counter('broker_messages', 'Messages to and from other nodes.', labelled('outcome', counts)),
    counter('broker_refusals', 'What the broker has turned down.', labelled('operation', refusals.counts)),
  ];
}

export function globalSeries(watch: GlobalWatch): Series[] {
  const values = watch.anywhere().map(([name, runs]) => [{ name }, runs ? 1 : 0] as const);
  const help = 'Whether a global child is known to run on some node.';
  // prom-client would show a gauge that has no labels as 0.
  return values.length === 0 ? [] : [gauge('global_up', help, values, 'max')];
}

/** In Prometheus's text format. */
export async function renderSeries(series: Series[]): Promise<string> {
  const prom = await import('prom-client').catch((cause) => {
    throw new SockvisorError('MISSING_DEPENDENCY', 'Metrics need prom-client. Run: npm install prom-client', { cause });
  });
  const registry = new prom.Registry();
  for (const { name, help, type, values } of series) {
    const labelNames = Object.keys(values[0]?.[0] ?? {});
    const metric = new prom[type]({ name: `sockvisor_${name}`, help, labelNames, registers: [registry] });
    for (const [labels, value] of values) metric.inc(labels, value);
  }
  return registry.metrics();
}

/** Counts as things happen, with plain additions, and involves prom-client only at a scrape. */
export class Metrics {
  private readonly tallies = new Map<string, Tally>();
  private readonly bySlot = new WeakMap<Slot, Tally>();

  hear(source: Process, report: Report): void {
    if (report.type === 'crash') this.tallyOf(source).crashes++;
    else if (report.type === 'restart') this.tallyOf(source).restarts++;
    else if (report.type === 'close') bump(this.tallyOf(source).closes, report.cause);
    else if (report.type === 'refuse') bump(this.tallyOf(source).refusals, report.cause);
    else if (report.type === 'redial') bump(this.tallyOf(source).redials, report.cause);
  }

  exited(process: Process): void {
    if (process instanceof Connection) this.tallyOf(process).addTraffic(process);
  }

  totals(tree: Tree): Totals {
    const sum = new Tally();
    let connections = 0;
    for (const tally of this.tallies.values()) sum.addTraffic(tally);
    for (const { live } of tree.walk()) {
      if (!(live instanceof Connection)) continue;
      sum.addTraffic(live);
      if (live.connected) connections++;
    }
    return { connections, in: sum.messagesIn, out: sum.messagesOut };
  }

  private tallyOf({ slot }: Process): Tally {
    const declared = declaredAbove(slot);
    let tally = this.bySlot.get(declared);
    if (!tally) {
      tally = this.tallies.get(declared.path) ?? new Tally();
      this.tallies.set(declared.path, tally);
      this.bySlot.set(declared, tally);
    }
    return tally;
  }

  series(tree: Tree): Series[] {
    const live = new Map<Tally, { traffic: Tally; connections: number }>();
    for (const { live: process } of tree.walk()) {
      if (!process) continue;
      const tally = this.tallyOf(process);
      if (!(process instanceof Connection) && process.kind !== 'server') continue;
      const entry = live.get(tally) ?? { traffic: new Tally(), connections: 0 };
      live.set(tally, entry);
      if (!(process instanceof Connection)) continue;
      entry.traffic.addTraffic(process);
      if (process.connected) entry.connections++;
    }

    const all = [...this.tallies];
    const linked = all.filter(([, tally]) => live.has(tally) || tally.closes.size > 0);
    type Traffic = 'messagesIn' | 'messagesOut' | 'bytesIn' | 'bytesOut' | 'dropped';
    const total = (key: Traffic, labels = {}): [Record<string, string>, number][] =>
      linked.map(([path, tally]) => [{ path, ...labels }, tally[key] + (live.get(tally)?.traffic[key] ?? 0)]);
    const both = (what: 'messages' | 'bytes'): Series['values'] => [
      ...total(`${what}In`, { direction: 'in' }),
      ...total(`${what}Out`, { direction: 'out' }),
    ];
    const byCause = (key: 'closes' | 'refusals' | 'redials'): Series['values'] =>
      all.flatMap(([path, tally]) => Array.from(tally[key], ([cause, count]) => [{ path, cause }, count] as const));

    const byPath = (key: 'crashes' | 'restarts'): Series['values'] =>
      all.map(([path, tally]) => [{ path }, tally[key]]);
    const open = linked.map(([path, tally]) => [{ path }, live.get(tally)?.connections ?? 0] as const);
    return [
      gauge('connections', 'Open connections.', open),
      counter('messages', 'WebSocket messages.', both('messages')),
      counter('bytes', 'Payload bytes, uncompressed.', both('bytes')),
      counter('dropped', 'Messages dropped at a limit.', total('dropped')),
      counter('closes', 'Links that closed.', byCause('closes')),
      counter('refusals', 'Handshakes refused.', byCause('refusals')),
      counter('redials', 'Redials by clients.', byCause('redials')),
      counter('crashes', 'Callbacks that threw.', byPath('crashes')),
      counter('restarts', 'Restarts.', byPath('restarts')),
    ];
  }
}
