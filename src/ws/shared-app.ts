import { basename, extname } from 'node:path';
import { dynamicSupervisor } from '../public/supervisor.js';
import { AppRuntime } from '../app/runtime.js';
import { describe, SockvisorError } from '../base/errors.js';
import { stderr } from '../base/output.js';
import dependencies from '../base/dependencies.cjs';
import type { ConsoleService } from '../console/service.js';
import { SHUTDOWN } from '../process/exit.js';
import { OWN_ROW, type OwnRow } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { DynamicSupervisor } from '../supervision/dynamic-supervisor.js';
import { stopGathering } from './outgoing.js';
import type { SuperviseOptions } from './supervise.js';
import type { WsServer, WsServerSpec } from './ws-server.js';

/** A constructor cannot wait, and a socket may come in the same turn. So this starts its children at once. */
class Root extends DynamicSupervisor {
  /** Settles once the app has its broker. A journal or global child that started sooner would be this node's alone. */
  linking: Promise<void> | undefined;

  get size(): number {
    return this.members.size;
  }

  override async startChild(spec: Spec, signal?: AbortSignal): Promise<Slot> {
    if (!('rowOf' in this.runtime.kinds)) await import('../app/kinds.js');
    await this.linking;
    return super.startChild(spec, signal);
  }

  startNow(spec: WsServerSpec): Slot {
    const child = this.add(new Slot(spec, this.slot));
    (child.watched = this.runtime.create(child.slot, this)).begin();
    return child.slot;
  }
}

const ROW: OwnRow = { create: (runtime, slot, parent) => new Root(runtime, slot, parent) };
const ROOT = { ...dynamicSupervisor({ id: 'ws', maxRestarts: Infinity }), [OWN_ROW]: ROW };
/** Those that belong to the app, which servers share. */
const APP_OPTIONS = ['broker', 'nodeName', 'contain', 'stallAfter', 'console'] as const;
const DEFAULTS: SuperviseOptions = { contain: true, console: true, stallAfter: Infinity };

/** Under `--nodes`, a console for each node would make every command ask which app is meant. */
const inNode = async (): Promise<boolean> =>
  process.env.SOCKVISOR_NODE !== undefined && (await import('node:cluster')).default.isWorker;

const apps = new Set<SharedApp>();
/** Consoles open and close in turn, so that an app gets the name that the one before it is giving up. */
let consoles: Promise<unknown> = Promise.resolve();

/** The app of a program's `WebSocketServer`s. It begins with the first, and ends with the last. */
export class SharedApp {
  readonly runtime: AppRuntime;
  private readonly root: Root;

  /** One that runs already, unless these options rule it out. */
  static for(options: SuperviseOptions): SharedApp {
    return [...apps].find((app) => app.suits(options)) ?? new SharedApp(options);
  }

  private constructor(private readonly options: SuperviseOptions) {
    const { broker, nodeName, contain, stallAfter, logger = dependencies.pino({ level: 'warn' }, stderr) } = options;
    const runtime = (this.runtime = new AppRuntime(ROOT, { broker, nodeName, contain, stallAfter, logger }, {}));
    this.root = runtime.create(runtime.root, undefined) as Root;
    this.root.begin();
    this.root.linking =
      broker &&
      import('../cluster/cluster.js').then(({ Cluster }) =>
        runtime.useBroker(broker, Cluster).start(runtime, runtime.tree),
      );
    runtime.finalizers.push(
      () => this.root.linking,
      () => apps.delete(this),
    );
    if (options.console !== false) this.openConsole();
    process.off('exit', stopGathering).on('exit', stopGathering);
    apps.add(this);
  }

  get hasBroker(): boolean {
    return this.options.broker !== undefined;
  }

  add({ name, ...spec }: Omit<WsServerSpec, 'id'>): Slot {
    const holder = name === undefined ? undefined : this.runtime.names.get(name);
    if (holder)
      throw new SockvisorError(
        'NAME_TAKEN',
        `The name '${name}' is taken by ${holder.path}. Give each server its own.`,
      );
    const base = name ?? 'server';
    let id = base;
    for (let number = this.root.size + 1; this.root.child(id); number++) id = `${base}-${number}`;
    return this.root.startNow({ ...spec, name, id });
  }

  /** It takes no more sockets. Its name is free at once, and its process stays for those that it has. */
  async retire(slot: Slot): Promise<void> {
    const { root, runtime } = this;
    const { name } = slot.spec;
    if (name !== undefined && runtime.names.get(name)?.slot === slot) runtime.names.delete(name);
    await (slot.live as WsServer | undefined)?.empty();
    // It fails only if the app is ending already.
    await root.terminateChild(slot.id).catch(() => {});
    if (![...root.children()].some(({ spec }) => spec.kind === 'server')) root.stop(SHUTDOWN);
  }

  private suits(wanted: SuperviseOptions): boolean {
    const plain = (value: unknown): unknown => (value as { name?: string } | undefined)?.name ?? value;
    const fits = (key: (typeof APP_OPTIONS)[number]): boolean => {
      const own = this.options[key] ?? DEFAULTS[key];
      return (
        wanted[key] === undefined ||
        plain(wanted[key]) === plain(own) ||
        (key === 'console' && wanted[key] === true && own !== false)
      );
    };
    return !this.root.ending && APP_OPTIONS.every(fits);
  }

  private openConsole(): void {
    const { runtime, options } = this;
    const exact = typeof options.console === 'object' ? options.console.name : undefined;
    const script = process.argv[1] ?? '';
    const name = exact ?? options.name ?? (basename(script, extname(script)) || 'ws');
    const open = async (): Promise<ConsoleService | undefined> => {
      if (!options.console && (await inNode())) return undefined;
      // Now, since by the time that a terminal comes, the files may have gone, or the descriptors run out.
      const { Session } = await import('../console/session.js');
      const service = await (await import('../console/service.js')).openConsole(name, exact !== undefined);
      service.unref();
      service.serve((line) => new Session(runtime, line), runtime.logger);
      return service;
    };
    // After an app that is ending, which may have this name.
    const earlier = [...apps].filter(({ root }) => root.ending).map((app) => app.runtime.done);
    const opened = Promise.all([consoles, ...earlier])
      .then(open)
      .catch(
        (error) => void runtime.logger.warn({ event: 'warning' }, `It runs without a console: ${describe(error)}`),
      );
    consoles = opened;
    runtime.finalizers.push(async () => (await opened)?.close());
  }
}
