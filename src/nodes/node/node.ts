import cluster from 'node:cluster';
import { once } from 'node:events';
import type { Server as NetServer } from 'node:net';
import { boot } from '../../app/boot.js';
import type { AppOptions } from '../../app/options.js';
import type { Host } from '../../app/host.js';
import { checkSpec } from '../../app/kinds.js';
import type { Series } from '../../app/metrics.js';
import type { AppRuntime } from '../../app/runtime.js';
import { watchForStalls } from '../../app/stall-watchdog.js';
import { failureOf } from '../../base/calls.js';
import { Endpoint } from '../../base/endpoint.js';
import { waitAtMost } from '../../base/clock.js';
import { describe, SockvisorError } from '../../base/errors.js';
import { withDefaults } from '../../base/options.js';
import { nodeFlags } from '../../base/platform.js';
import { noteProgramFiles } from '../../loader/program-files.js';
import { handlerFiles } from '../../loader/watch.js';
import { describeExit, hasFailed } from '../../process/exit.js';
import type { Slot } from '../../process/slot.js';
import type { Spec } from '../../process/spec.js';
import type { Server } from '../../server/server.js';
import { addressesOf, serversOf } from '../../app/servers.js';
import { embedded } from '../broker/embedded.js';
import { nodeNameOf } from '../names.js';
import {
  ASIDE_FD,
  BEAT_MS,
  NODE_DIED,
  NOT_LISTENING,
  PROTOCOL,
  unwrap,
  wrap,
  type NodeApi,
  type Orders,
  type PrimaryApi,
} from '../protocol.js';
import { Handlers } from './handlers.js';
import { startMainFile, type MainFile } from './main-file.js';
import { SharedPorts } from './shared-ports.js';
import { Signals } from './signals.js';
import { Terminals } from './terminals.js';

/** How long a node may outlive its primary. A second later, its watchdog kills it. */
const ORPHAN_GRACE_MS = 2000;
/** How long a program that calls `start` itself may go on once its app has ended. */
const EXIT_GRACE_MS = 5000;
/** How long the app's first start waits for an HTTP server that the program brings to listen. Later ones insist. */
const LISTEN_TIMEOUT_MS = 10_000;
/** How long a start waits for the rest of a file that has called `start`, which may fail yet. */
const TOP_LEVEL_WAIT_MS = { start: 100, reload: 2000 };

const notListening = (runtime: AppRuntime): Server[] =>
  serversOf(runtime).filter(({ spec }) => spec.server?.listening === false);

/** What the command line makes of its flags. */
export interface Program {
  /** Those that a file gives to `start` win over these. */
  readonly options: AppOptions;
  readonly readyMade?: Spec;
}

/** One OS process of an app that runs on several: it does as its primary says, and hosts the whole tree. */
export class Node implements Host {
  departure: Host['departure'];
  private readonly primary: Endpoint<PrimaryApi>;
  private readonly ports: SharedPorts;
  private readonly handlers: Handlers;
  private readonly terminals: Terminals;
  private readonly stop = new AbortController();
  private runtime: AppRuntime | undefined;
  private dead: string[] = [];
  private readonly signals = new Signals(() => this.shutDown());
  private stopCalled = false;

  constructor() {
    this.primary = new Endpoint((message) => process.send?.(wrap(message), undefined, undefined, () => {}), this.api());
    this.ports = new SharedPorts(this.primary);
    this.handlers = new Handlers(this.primary);
    this.terminals = new Terminals(this.primary);
    process.on('message', (message, handle) => this.primary.receive(unwrap(message), handle));
    // Or node:cluster would end the process at once, with no close frames.
    if (cluster.worker) cluster.worker.exitedAfterDisconnect = true;
    process.on('disconnect', () => this.orphaned());
    setInterval(() => this.primary.tell('beat', this.draining), BEAT_MS).unref();
  }

  /** Resolves when the process should exit. It sets the exit code. */
  async run(prepare: (orders: Orders) => Promise<Program>): Promise<void> {
    let rest: MainFile['rest'];
    let bringsServer = false;
    try {
      const started = await this.launch(prepare);
      const { runtime } = started;
      rest = started.rest;
      bringsServer = serversOf(runtime).some(({ spec }) => spec.server);
      const unopened = notListening(runtime).map(({ path }) => path);
      this.primary.tell('started', { ...addressesOf(runtime), [NOT_LISTENING]: unopened });
      const reason = await Promise.race([runtime.done, (rest ?? runtime.done).then(() => runtime.done)]);
      if (hasFailed(reason)) throw new SockvisorError('EXITED', `its app has ended (${describeExit(reason)})`);
      this.primary.tell('ending', { how: this.how });
    } catch (error) {
      this.handlers.blame();
      const aborted = this.stop.signal.aborted && error instanceof SockvisorError && error.code === 'ABORTED';
      this.primary.tell(
        'ending',
        aborted ? { how: 'signalled' } : { how: 'failed', failure: failureOf(error, 'START_FAILED') },
      );
      if (!aborted) process.exitCode = 1;
      this.stop.abort();
      if (this.runtime?.root.process) await this.runtime.done;
    }
    await this.primary.ask('lastSeries', this.ownSeries()).catch(() => {});
    if (rest || (bringsServer && this.departure === 'replaced')) await this.linger();
  }

  introduce(server: NetServer, about: { path: string; reusePort?: boolean }): void {
    this.ports.introduce(server, about);
  }

  created(runtime: AppRuntime): void {
    this.runtime = runtime;
    for (const id of this.dead) runtime.cluster?.membership.died(id);
    this.primary.tell('named', runtime.nodeName, runtime.cluster?.bus.node ?? '');
  }

  coded(slot: Slot): void {
    this.handlers.coded(slot);
  }

  series(): Promise<Series[]> {
    return this.primary.ask('metrics');
  }

  stopAsked(): void {
    // At once, since the program may exit as soon as the app has ended.
    this.stopCalled = true;
    this.primary.tell('ending', { how: this.how });
  }

  private get how(): 'signalled' | 'stopped' | 'finished' {
    return this.signals.received ? 'signalled' : this.stopCalled ? 'stopped' : 'finished';
  }

  private get draining(): boolean {
    return this.stop.signal.aborted || (this.runtime?.draining ?? false);
  }

  private get app(): AppRuntime {
    if (this.runtime) return this.runtime;
    throw new SockvisorError('NOT_FOUND', 'The node is starting. Try again.');
  }

  private ownSeries(): Series[] {
    return this.runtime?.series() ?? [];
  }

  private api(): NodeApi {
    return {
      ping: () => this.draining,
      connection: (id, handle) => this.ports.accept(id, handle),
      supersede: () => void (this.app.cluster && (this.app.cluster.bus.bids = false)),
      leave: (why) => void this.leave(why === 'replaced' ? why : undefined),
      [NODE_DIED]: (id) => (this.runtime ? this.runtime.cluster?.membership.died(id) : void this.dead.push(id)),
      series: () => this.ownSeries(),
      command: (terminal, command, args) => this.terminals.perform(this.app, terminal, command, args),
      hangUp: (terminal) => this.terminals.hangUp(terminal),
      handlerFiles: () => handlerFiles(this.app),
      stage: (target, snapshot, timeout) => this.handlers.stage(this.app, target, snapshot, timeout),
      swap: (round, path, id, flags) => this.handlers.swap(this.app, round, path, id, flags),
      rollback: (round, path, mixed) => this.handlers.rollback(this.app, round, path, mixed),
      trip: (home, id) => this.handlers.trip(this.runtime, home, id),
      preload: async (snapshot, timeout) => void (await this.handlers.load(snapshot, timeout)),
      expect: (home, lineage) => this.handlers.expect(this.runtime, home, lineage),
    };
  }

  private async launch(prepare: (orders: Orders) => Promise<Program>): Promise<MainFile> {
    this.ports.install();
    const { ppid } = process;
    const orders = await this.primary.ask('hello', PROTOCOL);
    this.dead.push(...orders.dead);
    for (const [home, lineage] of orders.lineages) this.handlers.expect(undefined, home, lineage);
    const unwatched = (error: unknown): void => console.error(`This node has no watchdog: ${describe(error)}.`);
    watchForStalls(orders.killAfter ?? Infinity, unwatched, { pid: ppid, fd: ASIDE_FD, grace: ORPHAN_GRACE_MS + 1000 });
    const { options: defaults, readyMade } = await prepare(orders);

    const start = async (spec: Spec, own: AppOptions): Promise<AppRuntime> => {
      checkSpec(spec, '');
      // Only a preloaded file can have run without the loader.
      if (/--(import|require)|(^|\s)-r\b/.test(nodeFlags())) await noteProgramFiles();
      await this.handlers.loadAll(orders, (text) => console.error(text));
      const options = withDefaults(defaults, own);
      const nodeName = nodeNameOf(orders.number, options.nodeName, options.broker && ppid);
      const signal = AbortSignal.any([this.stop.signal, ...(own.signal ? [own.signal] : [])]);
      own.signal?.addEventListener('abort', () => this.stopAsked());
      return boot(
        spec,
        { ...options, broker: options.broker ?? embedded(orders.hub), nodeName, signal },
        { host: this },
      );
    };
    const started = orders.main
      ? await startMainFile(orders.main, start, orders.reloading ? TOP_LEVEL_WAIT_MS.reload : TOP_LEVEL_WAIT_MS.start)
      : { runtime: await start(readyMade as Spec, {}) };
    this.signals.programStops = started.rest !== undefined;
    const { runtime, rest = runtime.done } = started as MainFile;
    const awaited = notListening(runtime).filter(({ path }) => !orders[NOT_LISTENING]?.includes(path));
    const listening = Promise.all(
      awaited.map(({ spec }) => new Promise((resolve) => spec.server?.once('listening', resolve))),
    );
    const heard: Promise<unknown> = orders[NOT_LISTENING] ? listening : waitAtMost(LISTEN_TIMEOUT_MS, listening);
    await Promise.race([heard, runtime.done, rest.then(() => heard)]);
    return started;
  }

  private shutDown(): void {
    if (!this.runtime) process.exit(0);
    this.stop.abort();
    this.primary.tell('beat', this.draining);
  }

  private async leave(departure: Host['departure']): Promise<void> {
    const { runtime } = this;
    this.departure = departure;
    if (runtime && departure === 'replaced')
      await Promise.all(serversOf(runtime).map(({ listener }) => listener?.settle()));
    this.signals.end();
  }

  private orphaned(): void {
    this.primary.close(new SockvisorError('DISCONNECTED', 'The primary has gone.'));
    setTimeout(() => process.exit(1), ORPHAN_GRACE_MS).unref();
    this.departure = 'orphaned';
    this.signals.end();
    this.shutDown();
    for (const server of this.runtime ? serversOf(this.runtime) : []) server.hurry();
  }

  /** Lets the program finish what it does after its app, such as closing a database. */
  private linger(): Promise<unknown> {
    process.channel?.unref();
    const late = new Promise((resolve) => setTimeout(resolve, EXIT_GRACE_MS).unref());
    return Promise.race([late, once(process, 'beforeExit')]);
  }
}
