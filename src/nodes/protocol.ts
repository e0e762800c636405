// What the primary and its nodes say to each other. Nothing of it is stored, but a node may come from a later
// release than its primary, which has run since before an upgrade.
import type { SwapResult } from '../public/refs.js';
import type { Series } from '../app/metrics.js';
import type { Failure } from '../base/calls.js';
import type { Message } from '../base/endpoint.js';
import { isObject } from '../base/options.js';
import type { Notice } from '../console/channel.js';
import type { SwapFlags } from '../console/commands.js';
import type { Snapshot } from '../loader/snapshot.js';
import type { HandlerFile } from '../loader/watch.js';
import type { Lineage } from '../swap/swappable-code.js';

/** Raise it with any change that an older primary would not follow. */
export const PROTOCOL = 1;
/** The user's code may use the IPC channel too, so what goes over it is wrapped. */
export const wrap = (message: Message): object => ({ sockvisor: message });
export const unwrap = (sent: unknown): Message | undefined =>
  isObject(sent) && isObject(sent.sockvisor) ? (sent.sockvisor as Message) : undefined;

// Names on the wire, which an older primary uses too.
export const NODE_DIED = 'bury';
export const NOT_LISTENING = 'deaf';

/** How often a node shows that its event loop turns. */
export const BEAT_MS = 250;
/** A node's second channel, which works while its event loop stands still. The node writes `Aside`s as JSON lines. */
export const ASIDE_FD = 4;

export type Aside = { stall: string[] } | { round: number; step: 'idle' | 'ready' };
/** The primary's answers to a step, of one byte each. */
export const Verdict = { go: 'g', later: 'l', off: 'o' } as const;
export type Verdict = (typeof Verdict)[keyof typeof Verdict];

/** The id of a handler's snapshot, or `null` for the spec's own. */
export type HandlerId = string | null;

/** All that a node needs to start. */
export interface Orders {
  readonly number: number;
  /** What the command line was given, which only the command line reads. */
  readonly command: unknown;
  readonly killAfter?: number;
  /** Where the embedded broker listens. */
  readonly hub: string;
  /** None for a ready-made tree. */
  readonly main?: Snapshot;
  readonly lineages: [path: string, Lineage<HandlerId>][];
  readonly snapshots: Snapshot[];
  /** It replaces a node that serves well, so it takes longer to be sure of its own start. */
  readonly reloading: boolean;
  /** The servers whose HTTP server did not listen at the app's first start. Unset for that start. */
  readonly [NOT_LISTENING]?: string[];
  /** The ids of nodes that have died of late. */
  readonly dead: string[];
}

/** Where one of a node's servers wants to listen. */
export interface Place {
  /** A host's address, or with no port the path of a Unix socket. */
  readonly address: string | null;
  readonly port?: number;
  /** With port 0, the servers that have one label get one port. */
  readonly label: string;
  readonly options: {
    backlog?: number;
    ipv6Only?: boolean;
    reusePort?: boolean;
    readableAll?: boolean;
    writableAll?: boolean;
  };
  /** A TLS server's ticket keys, which all nodes share so that a session resumes on any. */
  readonly tickets?: unknown;
}

export type Listening = { errno: number } | { id: number; sockname: object | undefined; tickets: unknown };

export interface Started {
  /** The URLs of its servers, and of the first that has `onRequest`. */
  readonly addresses: string[];
  readonly withPage?: string;
  readonly [NOT_LISTENING]: string[];
}

/** Why a node's app ends: the root `finished` by itself, or the program `stopped` it with `app.stop()`. */
export type Ending = { how: 'signalled' | 'finished' | 'stopped' } | { how: 'failed'; failure: Failure };

/** A node is ready for a swap or a rollback. */
export interface Staged {
  readonly path: string;
  /** That of the spec whose handler it is. */
  readonly home: string;
  readonly files: string[];
  /** The handler is the current one already. */
  readonly same: boolean;
  readonly mixed: boolean;
}

export interface PrimaryApi {
  hello(protocol: number): Orders;
  beat(draining: boolean): void;
  named(name: string, busId: string): void;
  started(started: Started): void;
  ending(ending: Ending): void;
  listen(place: Place): Promise<Listening>;
  unlisten(id: number): void;
  /** No callback holds up this round here. Resolves once that has been so on every node. */
  settled(round: number): Promise<void>;
  swapped(home: string, lineage: Lineage<HandlerId>, hasTrial: boolean): void;
  tripped(home: string, id: string): void;
  /** Resolves once the terminal can take more. */
  notice(terminal: number, notice: Notice): Promise<void> | undefined;
  metrics(): Promise<Series[]>;
  lastSeries(series: Series[]): void;
}

export interface NodeApi {
  /** Says whether it is draining. */
  ping(): boolean;
  /** Says whether it took the socket. */
  connection(id: number, handle?: never): boolean;
  supersede(): void;
  leave(why: 'shutdown' | 'replaced'): void;
  [NODE_DIED](busId: string): void;
  series(): Series[];
  command(terminal: number, command: string, args: unknown[]): unknown;
  hangUp(terminal: number): void;
  handlerFiles(): HandlerFile[];
  /** Without a snapshot, for a rollback. */
  stage(target: string, snapshot: Snapshot | null, timeout: number): Promise<Staged>;
  swap(round: number, path: string, id: string, flags: SwapFlags): Promise<SwapResult>;
  rollback(round: number, path: string, mixed: boolean): Promise<SwapResult>;
  trip(home: string, id: string): void;
  /** For a node where the target of a swap does not run now. */
  preload(snapshot: Snapshot, timeout: number): Promise<void>;
  expect(home: string, lineage: Lineage<HandlerId>): void;
}
