import type { Totals } from '../../app/metrics.js';
import type { SwapResult } from '../../public/refs.js';
import { mergeTroubles, type TroubleReport } from '../../app/troubles.js';
import type { VitalsReport } from '../../console/vitals.js';
import { SockvisorError } from '../../base/errors.js';
import type { NodeListing } from '../../cluster/node-report.js';
import type { FileSwapResult, Gathered, ReloadResult, SwapFlags } from '../../console/commands.js';
import { leftOut } from '../../console/channel.js';
import type { Diagram } from '../../console/diagram.js';
import type { Session, TraceFlags } from '../../console/session.js';
import type { Listing, Summary } from '../../console/summary.js';
import type { Load, Order } from '../../console/top.js';
import type { SocketLine } from '../../console/visit.js';
import type { Status } from '../../process/status.js';
import { fullest, type RoomListing } from '../../rooms/listing.js';
import { gather, type Answers } from './gather.js';
import { mergeRooms, mergeStatuses, mergeTrees, type Part } from './merge.js';
import type { NodeProcess } from './node-process.js';
import type { Primary } from './primary.js';

/** A command goes on without a node that has been silent for this long. */
const MAX_SILENCE_MS = 2000;
/** A line of JavaScript may itself block its node for 2 s. */
const MAX_REPL_SILENCE_MS = 5000;
/** Each node lists its fullest, which are then added up. */
const ROOMS_A_NODE = 10_000;

type Command = keyof Session;
type Result<Name extends Command> = Awaited<ReturnType<Session[Name]>>;
type Commands = {
  [Name in Exclude<Command, 'locate' | 'roomsHere' | 'withKept'>]: (
    ...args: Parameters<Session[Name]>
  ) => Result<Name> | Promise<Result<Name>>;
};

interface Holders {
  readonly path: string;
  readonly holders: NodeProcess[];
  /** None of them runs it. */
  readonly standby: boolean;
  readonly silence: Gathered;
}

let lastTerminal = 0;

const partsOf = <Value>({ answers }: Answers<Value>): Part<Value>[] =>
  answers.map(({ node, result }) => ({ node: node.label, value: result }));
const silenceOf = ({ silent }: Answers<unknown>): Gathered =>
  silent.length > 0 ? { silent: silent.map(({ node }) => node.label) } : {};

/** One terminal's visit to an app of several nodes. It answers as one process would. */
export class NodesSession implements Commands {
  readonly #primary: Primary;
  readonly #terminal = ++lastTerminal;
  /** Kept for the nodes that start later. `under` is the path that `untrace` knows it by. */
  #traces: { target: string; flags: TraceFlags; under: string }[] = [];
  /** The number of the node that was picked. */
  #picked: number | undefined;
  /** Where its JavaScript runs, and so where its variables are. */
  #evaluator: NodeProcess | undefined;

  constructor(primary: Primary, line: SocketLine) {
    this.#primary = primary;
    const { fleet, lines } = primary;
    const follow = (node: NodeProcess): void => {
      if ((this.#picked ?? node.number) !== node.number) return;
      for (const { target, flags } of this.#traces) this.#ask(node, 'trace', target, flags).catch(() => {});
    };
    lines.set(this.#terminal, line);
    fleet.onServing.add(follow);
    line.signal.addEventListener('abort', () => {
      lines.delete(this.#terminal);
      fleet.onServing.delete(follow);
      for (const node of fleet.nodes.keys()) node.link.tell('hangUp', this.#terminal);
    });
  }

  pick(wanted: string): string {
    const nodes = this.#primary.fleet.at('serving', 'stopping');
    const node = nodes.find(({ number, name }) => wanted === String(number) || wanted === name);
    if (!node) {
      const choice = nodes.length > 0 ? `Use one of ${nodes.map(({ number }) => number).join(', ')}` : 'Try again';
      throw new SockvisorError('NOT_FOUND', `No node ${wanted} is serving. ${choice}.`);
    }
    this.#picked = node.number;
    return node.name;
  }

  async tree(target: string | null, listing: Listing): Promise<Summary & Gathered> {
    const gathered = await this.#gather(this.#nodes, 'tree', target, listing);
    return { ...mergeTrees(partsOf(gathered), this.#leaving, listing.all ?? false), ...silenceOf(gathered) };
  }

  async top(order: Order, limit: number, find?: string): Promise<Load[]> {
    return partsOf(this.#remarking(await this.#gather(this.#nodes, 'top', order, limit, find)))
      .flatMap(({ node, value }) => value.map((load) => ({ ...load, node })))
      .sort((a, b) => b[order] - a[order] || b.rate - a.rate)
      .slice(0, limit);
  }

  /** With the deaths of nodes, which only the primary can tell of, and may have to when none serves. */
  async troubles(): Promise<TroubleReport> {
    const parts = await this.#gather(this.#nodes, 'troubles').then(partsOf, () => []);
    const reports = parts.map(({ node, value }) => ({
      ...value,
      crashes: value.crashes.map((group) => ({ ...group, node })),
    }));
    return mergeTroubles([...reports, this.#primary.troubles.report()]);
  }

  async vitals(): Promise<VitalsReport[]> {
    return partsOf(await this.#gather(this.#nodes, 'vitals')).flatMap(({ node, value }) =>
      value.map((report) => ({ ...report, name: node })),
    );
  }

  totals(): Promise<Totals> {
    return this.#primary.metrics.totals();
  }

  /** From one node's roster, which has the nodes of other machines too. */
  async nodes(user: string | null): Promise<NodeListing[]> {
    const own = [...this.#primary.fleet.nodes.keys()];
    const { answers } = await this.#gather([await this.#responsive()], 'nodes', user);
    return answers[0].result
      .map((row) => {
        const node = own.find(({ busId }) => busId === row.id);
        return { ...row, self: false, ...(node && { name: node.label, pid: node.pid }) };
      })
      .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  }

  async rooms(pattern: string, limit: number): Promise<RoomListing[]> {
    const { answers } = this.#remarking(
      await this.#gather(this.#nodes, 'roomsHere', pattern, Math.max(limit, ROOMS_A_NODE)),
    );
    const listings = fullest(mergeRooms(answers.flatMap(({ result }) => result)), limit);
    return (await this.#gather([answers[0].node], 'withKept', listings)).answers[0].result;
  }

  async status(target: string): Promise<Status & Gathered> {
    const { holders, standby, silence } = await this.#holders(target);
    const gathered = await this.#gather(holders, 'status', target);
    // A node that stands by has passed the question on.
    const { node: id } = gathered.answers[0].result;
    const holder = standby && {
      node: [...this.#primary.fleet.nodes.keys()].find(({ busId }) => busId === id)?.label ?? id,
    };
    return { ...mergeStatuses(partsOf(gathered), this.#leaving), ...holder, ...silence, ...silenceOf(gathered) };
  }

  async diagram(target: string): Promise<Diagram> {
    return (await this.#gather((await this.#holders(target)).holders.slice(0, 1), 'diagram', target)).answers[0].result;
  }

  async targets(start: string): Promise<string[]> {
    return [...new Set(partsOf(await this.#gather(this.#nodes, 'targets', start)).flatMap(({ value }) => value))];
  }

  swap(target: string, file: string, flags: SwapFlags): Promise<FileSwapResult> {
    return this.#primary.swaps.swap(target, file, flags);
  }

  rollback(target: string): Promise<SwapResult & { path: string }> {
    return this.#primary.swaps.rollback(target);
  }

  async reload(): Promise<ReloadResult> {
    return { nodes: await this.#primary.reload() };
  }

  async control(action: 'suspend' | 'resume' | 'kill', target: string): Promise<{ path: string } & Gathered> {
    const { holders, silence } = await this.#runners(target);
    const gathered = await this.#gather(holders, 'control', action, target);
    return { ...gathered.answers[0].result, ...silence, ...silenceOf(gathered) };
  }

  async restart(target: string): Promise<{ path: string } & Gathered> {
    const { holders, silence } = await this.#runners(target);
    const gathered = await this.#gather(holders, 'restart', target);
    return { ...gathered.answers[0].result, ...silence, ...silenceOf(gathered) };
  }

  async trace(target: string, flags: TraceFlags): Promise<{ path: string }> {
    const { result } = (await this.#gather(this.#nodes, 'trace', target, flags)).answers[0];
    this.#traces.push({ target, flags, under: target.includes('*') ? '*' : result.path });
    return result;
  }

  async untrace(target: string | null): Promise<number> {
    const under = target === null || target.includes('*') ? target && '*' : (await this.#holders(target)).path;
    this.#traces = this.#traces.filter((trace) => under !== null && trace.under !== under);
    return Math.max(...partsOf(await this.#gather(this.#nodes, 'untrace', target)).map(({ value }) => value));
  }

  async evaluate(code: string): Promise<{ text: string; failed: boolean }> {
    const node = await this.#repl();
    return node.whileHeard(this.#ask(node, 'evaluate', code), MAX_REPL_SILENCE_MS);
  }

  async properties(path: string[]): Promise<string[]> {
    return (await this.#gather([await this.#repl()], 'properties', path)).answers[0].result;
  }

  get #nodes(): NodeProcess[] {
    const nodes = this.#primary.fleet.at('serving', 'superseded', 'retiring', 'stopping');
    return nodes.filter(({ number, busId }) => busId && (this.#picked ?? number) === number);
  }

  get #leaving(): Set<string> {
    return new Set(this.#nodes.filter(({ stage }) => stage !== 'serving').map(({ label }) => label));
  }

  #ask<Name extends Command>(
    node: NodeProcess,
    command: Name,
    ...args: Parameters<Session[Name]>
  ): Promise<Result<Name>> {
    return node.link.ask('command', this.#terminal, command, args) as Promise<Result<Name>>;
  }

  #gather<Name extends Command>(
    nodes: NodeProcess[],
    command: Name,
    ...args: Parameters<Session[Name]>
  ): Promise<Answers<Result<Name>>> {
    return gather(nodes, MAX_SILENCE_MS, (node) => this.#ask(node, command, ...args));
  }

  /** For a result that is a list, and so has no place to name those that were silent. */
  #remarking<Value>(gathered: Answers<Value>): Answers<Value> {
    const { silent } = silenceOf(gathered);
    if (silent) this.#primary.lines.get(this.#terminal)?.notify({ line: leftOut(silent) });
    return gathered;
  }

  /** The nodes that run the target: for a global child, not those that stand by, unless all do. */
  async #holders(target: string): Promise<Holders> {
    const found = await this.#gather(this.#nodes, 'locate', target);
    const running = found.answers.filter(({ result }) => !result.standby);
    const holders = (running.length > 0 ? running : found.answers.slice(0, 1)).map(({ node }) => node);
    return { path: found.answers[0].result.path, holders, standby: running.length === 0, silence: silenceOf(found) };
  }

  async #runners(target: string): Promise<Holders> {
    const found = await this.#holders(target);
    if (!found.standby) return found;
    const { silent } = found.silence;
    const where = silent
      ? `Node ${silent.join(', ')} does not answer, and may run it`
      : 'sockvisor nodes shows where it runs';
    throw new SockvisorError('NOT_FOUND', `${found.path} is global, and only stands by here. ${where}.`);
  }

  async #responsive(): Promise<NodeProcess> {
    return (await gather(this.#nodes, MAX_SILENCE_MS, (node) => node.link.ask('ping'))).answers[0].node;
  }

  async #repl(): Promise<NodeProcess> {
    const before = this.#evaluator;
    if (before?.stage === 'serving' && before.silentFor < MAX_SILENCE_MS) return before;
    const node = (this.#evaluator = await this.#responsive());
    const line = `Node ${before?.name} has been replaced, or does not answer. This runs on node ${node.label}, without your variables.`;
    if (before && before !== node) this.#primary.lines.get(this.#terminal)?.notify({ line });
    return node;
  }
}
