import type { Totals } from '../app/metrics.js';
import type { SwapOptions, SwapResult } from '../public/refs.js';
import type { AppRuntime } from '../app/runtime.js';
import type { TroubleReport } from '../app/troubles.js';
import { SockvisorError } from '../base/errors.js';
import type { NodeListing } from '../cluster/node-report.js';
import type { Slot } from '../process/slot.js';
import { restartOf } from '../process/spec.js';
import type { Status } from '../process/status.js';
import { localRefAt } from '../refs/ref.js';
import { fullest, listRooms, withKept, type RoomListing } from '../rooms/listing.js';
import { diagramOf, type Diagram } from './diagram.js';
import { summarize, type Listing, type Summary } from './summary.js';
import { completeTarget, resolveTarget } from './targets.js';
import { vitalsOf, type VitalsReport } from './vitals.js';
import { top, type Load, type Order } from './top.js';

export type SwapFlags = Omit<SwapOptions, 'where'> & { user?: string };
/** `files` are those that ran for it, as the app would name them from its working folder. */
export type FileSwapResult = SwapResult & { path: string; files: string[] };

export interface ReloadResult {
  /** How many nodes run the new code. */
  nodes: number;
}

/** What an answer from several nodes has besides. */
export interface Gathered {
  /** The nodes that did not answer, and are left out. */
  silent?: string[];
}

/** The options of a swap, from those of the command. */
export function swapOptions({ user, ...options }: SwapFlags): SwapOptions {
  return { ...options, where: user === undefined ? undefined : (connection) => connection.user === user };
}

/** What a terminal can ask of an app, apart from traces and code. Every result is plain JSON. */
export class Commands {
  constructor(protected readonly runtime: AppRuntime) {}

  tree(target: string | null, listing: Listing): Summary & Gathered {
    return summarize(this.runtime.tree, target === null ? this.runtime.root : this.slot(target), listing);
  }

  /** With `find`, only the connections that have it in their id or user. */
  top(order: Order, limit: number, find?: string): Promise<Load[]> {
    return top(this.runtime.tree, order, limit, find ?? undefined);
  }

  troubles(): TroubleReport {
    return this.runtime.troubles.report();
  }

  /** One for each OS process that runs the app on this machine. */
  vitals(): VitalsReport[] {
    return [vitalsOf(this.runtime)];
  }

  totals(): Totals {
    return this.runtime.metrics.totals(this.runtime.tree);
  }

  nodes(user: string | null): Promise<NodeListing[]> {
    return this.runtime.nodes(user ?? undefined);
  }

  rooms(pattern: string, limit: number): Promise<RoomListing[]> {
    return this.withKept(this.roomsHere(pattern, limit));
  }

  roomsHere(pattern: string, limit: number): RoomListing[] {
    return fullest(listRooms(this.runtime.rooms, pattern), limit);
  }

  withKept(listings: RoomListing[]): Promise<RoomListing[]> {
    return withKept(this.runtime.rooms, listings);
  }

  status(target: string): Promise<Status> {
    return this.runtime.app.ref(this.slot(target).path).status();
  }

  diagram(target: string): Diagram {
    return diagramOf(this.slot(target).process!);
  }

  targets(start: string): string[] {
    return completeTarget(this.runtime, start);
  }

  async swap(target: string, file: string, flags: SwapFlags): Promise<FileSwapResult> {
    const { path } = this.slot(target);
    // The compiler is a program that has to be found on disk, and swapped code has to import this very sockvisor.
    if (!import.meta.url?.endsWith('/console/commands.js')) {
      throw new SockvisorError(
        'UNSUPPORTED',
        `${path} keeps its handler: sockvisor is inside a bundle, where it cannot load a file. ` +
          'Mark it as external in the bundler (for esbuild, --external:sockvisor), and install it beside the bundle.',
      );
    }
    const { load } = await import('../loader/load.js');
    const { value, files } = await load(file, 'handler', flags.timeout ?? 5000);
    return { path, ...(await this.runtime.app.ref(path).swap(value as object, swapOptions(flags))), files };
  }

  async rollback(target: string): Promise<SwapResult & { path: string }> {
    const { path } = this.slot(target);
    return { path, ...(await this.runtime.app.ref(path).rollback()) };
  }

  async control(action: 'suspend' | 'resume' | 'kill', target: string): Promise<{ path: string } & Gathered> {
    const slot = this.slot(target);
    await localRefAt(slot)[action]();
    return { path: slot.path };
  }

  /** Spends no restart budget, except under a dynamic supervisor, which keeps no place for a child that is down. */
  async restart(target: string): Promise<{ path: string } & Gathered> {
    const { app } = this.runtime;
    const slot = this.slot(target);
    const { path, id, spec, parent, ownsSpec } = slot;
    const dynamic = parent?.spec.kind === 'dynamicSupervisor' || this.runtime.tree.services.includes(slot);
    if (!parent || !ownsSpec || restartOf(spec) === 'temporary' || (dynamic && restartOf(spec) !== 'permanent')) {
      throw new SockvisorError('UNSUPPORTED', `No supervisor would start ${path} again. To end it, use kill.`);
    }
    if (dynamic) await localRefAt(slot).stop();
    else await app.ref(parent.path).terminateChild(id);
    if (!dynamic) await app.ref(parent.path).restartChild(id);
    return { path };
  }

  async reload(): Promise<ReloadResult> {
    const message =
      'The app is one process, so no other could serve meanwhile. Start it with sockvisor run --nodes (1 is enough). ' +
      'To change a handler now, use sockvisor swap.';
    throw new SockvisorError('UNSUPPORTED', message);
  }

  /** Keeps the commands that follow to one node, and gives its name. */
  pick(_node: string): string {
    throw new SockvisorError('UNSUPPORTED', 'The app is one process. --node is for an app that runs with --nodes.');
  }

  /** Where the target is, and whether it only stands by for a global child that runs elsewhere. */
  locate(target: string): { path: string; standby: boolean } {
    const { path, live } = this.slot(target);
    return { path, standby: live?.phase === 'standby' };
  }

  protected slot(target: string): Slot {
    return resolveTarget(this.runtime, target);
  }
}
