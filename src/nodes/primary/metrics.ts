import type { Series, Totals } from '../../app/metrics.js';
import { OneAtATime } from '../../base/one-at-a-time.js';
import type { NodeProcess } from './node-process.js';

/** A scrape goes on without a node that has been silent for this long, with the figures that it last gave. */
const MAX_SILENCE_MS = 1000;
const COMBINE = { min: Math.min, max: Math.max, sum: (a: number, b: number): number => a + b };

/** By name, and then by labels. */
type Table = Map<string, Omit<Series, 'values'> & { rows: Map<string, Series['values'][number]> }>;

function merge(into: Table, all: Iterable<Series>, how?: keyof typeof COMBINE): Table {
  for (const { values, ...about } of all) {
    const { rows } = into.get(about.name) ?? { rows: new Map<string, Series['values'][number]>() };
    into.set(about.name, { ...about, rows });
    for (const [labels, value] of values) {
      const key = JSON.stringify(labels);
      const before = rows.get(key)?.[1];
      rows.set(key, [labels, before === undefined ? value : COMBINE[how ?? about.across ?? 'sum'](before, value)]);
    }
  }
  return into;
}

const seriesOf = (table: Table): Series[] =>
  Array.from(table.values(), ({ rows, ...about }) => ({ ...about, values: [...rows.values()] }));
const counters = (all: Series[]): Series[] => all.filter(({ type }) => type === 'Counter');

/** The metrics of all nodes as those of one app. A counter keeps what the nodes that have gone had counted. */
export class MergedMetrics {
  private readonly latest = new Map<NodeProcess, Series[]>();
  private readonly ofTheDead: Table = new Map();
  private readonly scrapes = new OneAtATime();

  constructor(
    private readonly nodes: () => NodeProcess[],
    private readonly own: () => Series[],
  ) {}

  heard(node: NodeProcess, series: Series[]): void {
    if (node.stage === 'gone') return;
    const kept = seriesOf(merge(new Map(), [...counters(this.latest.get(node) ?? []), ...counters(series)], 'max'));
    this.latest.set(node, [...series.filter(({ type }) => type === 'Gauge'), ...kept]);
  }

  gone(node: NodeProcess): void {
    merge(this.ofTheDead, counters(this.latest.get(node) ?? []));
    this.latest.delete(node);
  }

  /** Scrapes that come during one share the next, so that a flood of them costs the nodes little. */
  read(): Promise<Series[]> {
    return this.scrapes.share(() => this.collect());
  }

  async totals(): Promise<Totals> {
    const series = await this.read();
    const sum = (name: string, direction?: string): number =>
      (series.find((each) => each.name === name)?.values ?? [])
        .filter(([labels]) => labels.direction === direction)
        .reduce((total, [, value]) => total + value, 0);
    return { connections: sum('connections'), in: sum('messages_total', 'in'), out: sum('messages_total', 'out') };
  }

  private async collect(): Promise<Series[]> {
    const ask = (node: NodeProcess): Promise<void> =>
      node.link.ask('series').then((series) => this.heard(node, series));
    await Promise.allSettled(
      this.nodes().map((node) =>
        node.silentFor < MAX_SILENCE_MS ? node.whileHeard(ask(node), MAX_SILENCE_MS) : undefined,
      ),
    );
    // A node that has yet to connect to the broker, or has left it, does not make the broker count as down.
    const live = [...this.latest].flatMap(([{ stage }, series]) =>
      series.filter(({ across }) => !across || stage === 'serving'),
    );
    return seriesOf(merge(new Map(), [...live, ...seriesOf(this.ofTheDead), ...this.own()]));
  }
}
