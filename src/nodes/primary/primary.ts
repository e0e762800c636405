import cluster from 'node:cluster';
import type { Logger } from 'pino';
import { Troubles } from '../../app/troubles.js';
import { counter, gauge, type Series } from '../../app/metrics.js';
import { now } from '../../base/clock.js';
import { SockvisorError } from '../../base/errors.js';
import type { SocketLine } from '../../console/visit.js';
import { takeSnapshot } from '../../loader/snapshot.js';
import type { Watched } from '../../loader/watch.js';
import { Hub } from '../broker/hub.js';
import { serveStores } from '../broker/stores.js';
import { nodeNameOf } from '../names.js';
import { NODE_DIED, NOT_LISTENING, PROTOCOL, type Orders, type PrimaryApi, type Started } from '../protocol.js';
import { Fleet } from './fleet.js';
import { gather } from './gather.js';
import { Generation } from './generation.js';
import { MergedMetrics } from './metrics.js';
import { NodeProcess } from './node-process.js';
import { Ports } from './ports.js';
import { reload } from './reload.js';
import { Seats } from './seats.js';
import { Swaps } from './swaps.js';

/** A node that starts within this time of a death may find that node's leases still held. */
const REMEMBER_DEAD_MS = 300_000;
const MAX_SILENCE_MS = 2000;

export interface PrimaryOptions {
  readonly logger: Logger;
  readonly killAfter: number | undefined;
  print(stream: 'stdout' | 'stderr', line: string): void;
  readonly count: number;
  /** The script of a node, which a deploy may have moved. */
  findScript(): string;
  /** What shows in `ps`. */
  readonly args: string[];
  /** Passed on to each node. */
  readonly command: unknown;
  /** None for a ready-made tree. */
  readonly file: string | undefined;
  /** For a node's first lines, until it has said what it is called. */
  readonly nodeName: string | undefined;
  readonly onBroker: boolean;
}

/** The process that holds the ports, the broker and the console for several nodes, and keeps those running. */
export class Primary {
  readonly fleet: Fleet;
  readonly swaps: Swaps;
  readonly metrics: MergedMetrics;
  /** The terminals at the console. */
  readonly lines = new Map<number, SocketLine>();
  /** Resolves once every node has gone: with an error, if that is because none could be kept running. */
  readonly done: Promise<Error | undefined>;
  readonly troubles = new Troubles();
  private readonly seats: Seats;
  readonly ports: Ports;
  readonly logger: Logger;
  private dead: { busId: string; at: number }[] = [];
  private notListening: string[] | undefined;
  /** The app is over: with an error if no node can be kept running. */
  end: (error?: Error) => void = () => {};

  static async open(options: PrimaryOptions): Promise<Primary> {
    const generation = await readCode(options);
    const hub: Hub = await Hub.open({
      warn: (detail) => options.logger.warn({ event: 'warning' }, detail),
      answer: serveStores((channel, data) => hub.publish(channel, data)),
    });
    return new Primary(options, generation, hub);
  }

  private constructor(
    readonly options: PrimaryOptions,
    generation: Generation,
    private readonly hub: Hub,
  ) {
    const { logger, count, args, nodeName, onBroker } = options;
    cluster.setupPrimary({ args, stdio: ['ignore', 'pipe', 'pipe', 'ipc', 'pipe'] });
    this.logger = logger;
    const nameOf = (number: number): string => nodeNameOf(number, nodeName, onBroker ? process.pid : undefined);
    const fleet = (this.fleet = new Fleet(generation, (number) => new NodeProcess(number, nameOf(number), this)));
    this.swaps = new Swaps(fleet);
    this.metrics = new MergedMetrics(
      () => [...fleet.nodes.keys()].filter(({ busId }) => busId),
      () => this.ownSeries(),
    );
    this.ports = new Ports(logger, () => this.seats.expectNode);
    this.seats = new Seats(count, this);
    this.done = new Promise<Error | undefined>((resolve) => (this.end = resolve)).then(async (error) => {
      await Promise.all([this.seats.close(), fleet.close()]);
      this.ports.review();
      hub.close();
      return error;
    });
    process.on('exit', () => {
      for (const node of fleet.nodes.keys()) node.kill('its primary exits');
      hub.close();
    });
  }

  /** If it rejects, nothing is left running. */
  async start(): Promise<Started> {
    const { fleet, seats } = this;
    try {
      return await fleet.commands.run(async () => {
        const { nodes, started } = await fleet.launchAll(seats.count, fleet.generation);
        for (const node of nodes) fleet.serve(node);
        this.notListening = started[NOT_LISTENING];
        await seats.fill(nodes);
        return started;
      });
    } catch (error) {
      this.end();
      await this.done;
      throw error;
    }
  }

  reload(): Promise<number> {
    const { fleet, seats, options } = this;
    return fleet.commands.run(() => reload(fleet, seats, () => readCode(options), options.logger));
  }

  get watched(): Watched {
    const ask = (node: NodeProcess): ReturnType<Watched['handlers']> => node.link.ask('handlerFiles');
    return {
      logger: this.logger,
      done: this.done,
      handlers: () =>
        gather(this.fleet.at('serving'), MAX_SILENCE_MS, ask).then(
          ({ answers }) => [
            ...new Map(answers.flatMap(({ result }) => result).map((each) => [each.path, each])).values(),
          ],
          () => [],
        ),
      refresh: (handler, ran) => this.swaps.refresh(handler, ran),
    };
  }

  stageChanged(node: NodeProcess): void {
    if (node.stage === 'gone') this.nodeDied(node);
    this.ports.review();
  }

  /** What a node may ask of it. Its `NodeProcess` answers the rest. */
  apiFor(node: NodeProcess): Omit<PrimaryApi, 'beat' | 'named' | 'started' | 'ending'> {
    const generationOf = (each: NodeProcess): Generation | undefined => this.fleet.nodes.get(each);
    const peers = (): NodeProcess[] =>
      [...this.fleet.nodes.keys()].filter((other) => other !== node && generationOf(other) === generationOf(node));
    return {
      hello: (protocol) => this.ordersFor(node, protocol),
      listen: (place) => this.ports.listen(node, place, generationOf(node)?.tickets),
      unlisten: (id) => this.ports.unlisten(node, id),
      settled: (round) => this.swaps.settled(node, round),
      swapped: (home, lineage, hasTrial) => {
        generationOf(node)?.lineages.set(home, lineage);
        generationOf(node)?.trials[hasTrial ? 'add' : 'delete'](home);
        for (const { link } of peers()) link.tell('expect', home, lineage);
      },
      tripped: (home, id) => peers().forEach(({ link }) => link.tell('trip', home, id)),
      notice: (terminal, notice) => {
        const line = this.lines.get(terminal);
        line?.notify(notice);
        return line?.caughtUp();
      },
      metrics: () => this.metrics.read(),
      lastSeries: (series) => this.metrics.heard(node, series),
    };
  }

  private ordersFor(node: NodeProcess, protocol: number): Orders {
    if (protocol !== PROTOCOL) {
      throw new SockvisorError(
        'UNSUPPORTED',
        'sockvisor has been replaced by a release that this primary cannot run. Restart the app.',
      );
    }
    const { command, killAfter } = this.options;
    const generation = this.fleet.nodes.get(node) as Generation;
    return {
      ...generation.code,
      reloading: generation !== this.fleet.generation,
      [NOT_LISTENING]: this.notListening,
      number: node.number,
      command,
      killAfter,
      hub: this.hub.path,
      dead: this.dead.map(({ busId }) => busId),
    };
  }

  private nodeDied(node: NodeProcess): void {
    const { busId } = node;
    this.fleet.nodes.delete(node);
    this.metrics.gone(node);
    if (!busId) return;
    this.dead = [...this.dead.filter(({ at }) => now() - at < REMEMBER_DEAD_MS), { busId, at: now() }];
    for (const other of this.fleet.nodes.keys()) other.link.tell(NODE_DIED, busId);
  }

  private ownSeries(): Series[] {
    const serving = this.fleet.at('serving').filter(({ silentFor }) => silentFor < MAX_SILENCE_MS).length;
    return [
      gauge('nodes', 'Nodes of this primary that serve and answer.', [[{}, serving]]),
      counter('node_restarts', 'Nodes that died and were replaced.', [[{}, this.seats.replaced]]),
    ];
  }
}

async function readCode({ file, findScript }: PrimaryOptions): Promise<Generation> {
  return new Generation(findScript(), file === undefined ? undefined : await takeSnapshot(file, 'spec'));
}
