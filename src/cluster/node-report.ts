import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { orNothing } from '../base/errors.js';
import { is, isObject } from '../base/options.js';
import type { Slot } from '../process/slot.js';

/** What a node says of itself. */
export interface NodeReport {
  name: string;
  /** Of sockvisor. */
  release: string;
  draining: boolean;
  /** Those that its servers have accepted. */
  connections: number;
  /** The global children that run on it. */
  globals: string[];
}

/** One row of `sockvisor nodes`. A silent node's figures are the last that it gave. */
export interface NodeListing extends Omit<NodeReport, 'draining'> {
  /** New for each run, where a name may be used again. `null` without a broker. */
  id: string | null;
  self: boolean;
  /** Only the node that is asked can be `cut off` from the broker. To the others it is silent. */
  state: 'up' | 'draining' | 'cut off' | 'silent';
  /** Milliseconds since it was last heard. */
  lastHeard: number;
  /** Under `--nodes`, for the primary's own. */
  pid?: number;
  /** Where a user was asked for: how many connections they have there, or `null` if the node did not say. */
  userConnections?: number | null;
}

const MAX_NAME = 128;
const MAX_GLOBALS = 100;

export const globalName = (slot: Slot): string => slot.spec.name ?? slot.path;
export const isRunning = (phase: unknown): boolean =>
  !['starting', 'standby', 'stopping', 'stopped'].includes(String(phase));
export const runsHere = ({ live }: Slot): boolean => live !== undefined && isRunning(live.phase);

export const checkNodeName = is(
  `a string of 1 to ${MAX_NAME} characters`,
  (value) => typeof value === 'string' && value !== '' && value.length <= MAX_NAME,
);

export function defaultNodeName(pid = process.pid): string {
  return `${hostname().slice(0, 100)}-${pid}`;
}

let release: string | undefined;

/** Inside a bundle there is no manifest to read, or it is another package's. */
export function ownRelease(): string {
  if (release !== undefined) return release;
  const manifest: unknown = orNothing(() =>
    JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8')),
  );
  return (release = isObject(manifest) && manifest.name === 'sockvisor' ? String(manifest.version) : 'unknown');
}

export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** A copy of a bounded size, without the fields that a later release may add. Throws for anything but a report. */
export function boundedReport(value: unknown): NodeReport {
  const { name, release, draining, connections, globals } = isObject(value) ? value : ({} as Record<string, unknown>);
  if (typeof name !== 'string' || typeof release !== 'string' || !isCount(connections) || !Array.isArray(globals)) {
    throw new TypeError("it is not a node's report");
  }
  const cut = (text: string): string => text.slice(0, MAX_NAME);
  const names = globals.slice(0, MAX_GLOBALS).filter((each) => typeof each === 'string');
  return { name: cut(name), release: cut(release), draining: draining === true, connections, globals: names.map(cut) };
}

/** The row of a node that has just spoken. */
export function listingOf(id: string | null, { name, draining, ...figures }: NodeReport): NodeListing {
  return { name, id, self: false, state: draining ? 'draining' : 'up', ...figures, lastHeard: 0 };
}
