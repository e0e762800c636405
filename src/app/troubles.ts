import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { excerpt } from '../base/secrets.js';
import { isError, type Json } from '../base/to-plain.js';
import type { Report } from '../process/events.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';

/** Crashes with one error. All but `count` and `first` is of the latest. Times are milliseconds since the epoch. */
export interface CrashGroup {
  key: string;
  count: number;
  first: number;
  last: number;
  error: string;
  frames: string[];
  path: string;
  user?: string;
  lastMessage?: string;
  /** Under `--nodes`. */
  node?: string;
}

/** What has happened at a path. A connection's count under its server, which outlasts it. */
export interface Mark {
  path: string;
  crashes: number;
  restarts: number;
  redials: number;
  stalls: number;
  last: number;
}

export interface TroubleReport {
  /** Since the start. */
  total: number;
  /** The latest first. */
  crashes: CrashGroup[];
  marks: Mark[];
}

type Circumstances = { user?: string | undefined; lastMessage?: Json };

/** A group or a mark is forgotten once it has been quiet for this long. */
const FORGET_AFTER_MS = 15 * 60_000;
const MAX_GROUPS = 50;
const MAX_KINDS_A_SITE = 5;
const MAX_MARKS = 500;
const MAX_TEXT = 500;
const MAX_FRAMES = 12;

const shown = (text: string): string => printable(excerpt(text, MAX_TEXT));

function partsOf(thrown: unknown): Pick<CrashGroup, 'error' | 'frames'> {
  try {
    if (isError(thrown)) {
      const { name, message, stack = '' } = thrown;
      // A stack begins with the message, in which a peer's text may look like frames.
      const at = stack.indexOf(message);
      const lines = stack.slice(at < 0 ? 0 : at + message.length).split('\n', 100);
      const frames = lines.filter((line) => line.startsWith('    at ')).slice(0, MAX_FRAMES);
      return { error: shown(`${name}: ${describe(thrown)}`), frames: frames.map((line) => shown(line.trim())) };
    }
  } catch {
    // Anything can be thrown, and its getters can throw too.
  }
  return { error: shown(describe(thrown)), frames: [] };
}

function branchOf(slot: Slot): string {
  return slot.parent?.spec.kind === 'server' ? slot.parent.path : slot.path;
}

/** Keeps a map in the order of use, and bounded. */
function renew<Value>(map: Map<string, Value>, key: string, value: Value, most: number): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > most) map.delete(map.keys().next().value as string);
}

function recent<Value extends { last: number }>(map: Map<string, Value>): Value[] {
  for (const [key, { last }] of map) if (Date.now() - last > FORGET_AFTER_MS) map.delete(key);
  return [...map.values()].reverse();
}

function forgetOld<Value extends { last: number }>(value: Value | undefined): Value | undefined {
  return value && Date.now() - value.last <= FORGET_AFTER_MS ? value : undefined;
}

/** What several nodes have seen, as one. */
export function mergeTroubles(reports: TroubleReport[]): TroubleReport {
  const groups = new Map<string, CrashGroup>();
  for (const group of reports.flatMap(({ crashes }) => crashes).sort((a, b) => b.last - a.last)) {
    const later = groups.get(group.key);
    groups.set(
      group.key,
      later ? { ...later, count: later.count + group.count, first: Math.min(later.first, group.first) } : group,
    );
  }
  return {
    total: reports.reduce((sum, { total }) => sum + total, 0),
    crashes: [...groups.values()].slice(0, MAX_GROUPS),
    marks: reports.flatMap(({ marks }) => marks),
  };
}

/** An app's recent crashes, restarts and stalls, kept for whoever opens the observer after them. */
export class Troubles {
  private total = 0;
  private readonly groups = new Map<string, CrashGroup>();
  private readonly marks = new Map<string, Mark>();

  hear(source: Process, report: Report): void {
    if (report.type === 'restart') this.mark(branchOf(source.slot), 'restarts');
    if (report.type === 'redial') this.mark(source.path, 'redials');
    if (report.type !== 'crash') return;
    this.crashed(source.path, report.error, { user: source.user, lastMessage: report.lastMessage });
    this.mark(branchOf(source.slot), 'crashes');
  }

  crashed(path: string, thrown: unknown, { user, lastMessage = null }: Circumstances = {}): void {
    const { error, frames } = partsOf(thrown);
    const [key, last] = [this.keyFor(error, frames), Date.now()];
    const { count = 0, first = last } = forgetOld(this.groups.get(key)) ?? {};
    const message = typeof lastMessage === 'string' ? lastMessage : JSON.stringify(lastMessage);
    const group: CrashGroup = {
      ...{ key, count: count + 1, first, last, error, frames },
      path: path.slice(0, MAX_TEXT),
      user: user === undefined ? undefined : shown(user),
      lastMessage: lastMessage === null ? undefined : shown(message),
    };
    this.total++;
    renew(this.groups, key, group, MAX_GROUPS);
  }

  mark(path: string, what: 'crashes' | 'restarts' | 'redials' | 'stalls'): void {
    const mark = forgetOld(this.marks.get(path)) ?? { path, crashes: 0, restarts: 0, redials: 0, stalls: 0, last: 0 };
    mark[what]++;
    mark.last = Date.now();
    renew(this.marks, path, mark, MAX_MARKS);
  }

  report(): TroubleReport {
    return { total: this.total, crashes: recent(this.groups), marks: recent(this.marks) };
  }

  /** Numbers and quotations in a message tend to be data. So may its words be, and one line must not crowd out all. */
  private keyFor(error: string, frames: string[]): string {
    const site = `${frames.slice(0, 2).join(' ')}\n`;
    const key = site + error.replace(/".*"|'.*'|\w*\d\w*/g, '#').replace(/#+/g, '#');
    if (this.groups.has(key)) return key;
    return [...this.groups.keys()].filter((other) => other.startsWith(site)).length < MAX_KINDS_A_SITE ? key : site;
  }
}
