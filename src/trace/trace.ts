import type { Logger } from 'pino';
import { ownTimer } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import { destinationsOf, type Destination } from '../base/pino-internals.js';
import { callable, demand, is, isObject, limit, listOf, shape, string, type Checks } from '../base/options.js';
import { ignoreErrorsOf, Output, stderr, stdout } from '../base/output.js';
import { guarded } from '../base/thenable.js';
import { LINE_PART, toPlain } from '../base/to-plain.js';
import type { TraceEvent } from '../process/events.js';
import type { Slot } from '../process/slot.js';
import type { Watcher } from '../process/watchers.js';
import { formatTrace } from './trace-line.js';

/** Where a trace goes: a function gets each event, a stream a line for each, a pino logger a record. */
export type TraceSink = ((event: TraceEvent) => unknown) | NodeJS.WritableStream | Logger;

/** Which events a trace passes on. An event must meet every filter that is set. */
export interface TraceOptions {
  /** A path pattern, where `*` stands for any part of one id and `**` for anything. */
  path?: string;
  /** Only this user's connections. */
  user?: string | number;
  /** Only members of this room. */
  room?: string;
  /** Only events of these types. */
  types?: readonly TraceEvent['type'][];
  /** Only events that this accepts. */
  where?: (event: TraceEvent) => boolean;
  /** The most events in a second. The rest are counted in a `skipped` event. No limit by default. */
  rate?: number;
}

const optionChecks: Checks<TraceOptions> = {
  path: string,
  user: is('a string or a number', (value) => typeof value === 'string' || typeof value === 'number'),
  room: string,
  types: listOf(string),
  where: callable,
  rate: limit(1),
};

/** A stream that is this far behind loses events, so that a reader who stops costs the app nothing more. */
const MAX_UNREAD = 1 << 20;

function streamsOf(sink: TraceSink | Output): Destination[] {
  if (typeof sink === 'function') return [];
  return 'child' in sink ? destinationsOf(sink) : [ignoreErrorsOf(sink as Destination)];
}

function pathPattern(glob: string): RegExp {
  const parts = glob.split(/(\*\*?)/).map((part) => {
    if (part === '**') return '.*';
    return part === '*' ? '[^/]*' : part.replace(/[^\w]/g, '\\$&');
  });
  return new RegExp(`^${parts.join('')}$`);
}

function writerFor(sink: TraceSink | Output, path: string): (event: TraceEvent) => unknown {
  if (typeof sink === 'function') return sink;
  if (isObject(sink) && 'write' in sink && !('child' in sink)) return (event) => sink.write(`${formatTrace(event)}\n`);
  if (isObject(sink) && 'child' in sink) {
    return ({ time, ...fields }) =>
      (sink as unknown as Logger).info(toPlain(fields, { bytes: LINE_PART * 2 }) as object, 'trace');
  }
  throw new SockvisorError('INVALID_ARGUMENT', `${path}: a trace sink is a function, a stream or a pino logger.`);
}

/** Traces the slot and everything below it, across restarts. Returns the function that ends the trace. */
export function trace(
  slot: Slot,
  given: TraceSink = process.stdout,
  options: TraceOptions = {},
  isReaderBehind?: () => boolean,
): () => void {
  const sink = given === process.stdout ? stdout : given === process.stderr ? stderr : given;
  demand(shape(optionChecks), options, `${slot.path}: trace`);
  const write = writerFor(sink, slot.path);
  const streams = streamsOf(sink);
  const behind =
    isReaderBehind ?? ((): boolean => streams.some(({ writableLength = 0 }) => writableLength > MAX_UNREAD));
  const { types, room, user, where, rate = Infinity } = options;
  const pattern = options.path === undefined ? undefined : pathPattern(options.path);
  let window: NodeJS.Timeout | undefined;
  let passed = 0;
  let skipped = 0;

  function reportSkipped(): void {
    const count = skipped;
    skipped = 0;
    if (count > 0) guarded(() => write({ time: Date.now(), path: slot.path, type: 'skipped', count }), fail);
  }

  function closeWindow(): void {
    window = undefined;
    passed = 0;
    if (!behind()) reportSkipped();
    else if (skipped > 0) window = ownTimer(closeWindow, 1000).unref();
  }

  const watcher: Watcher = (event, source) => {
    if (types && !types.includes(event.type)) return;
    if (user !== undefined && source.user !== String(user)) return;
    if (room !== undefined && !source.isIn(room)) return;
    if (pattern && !pattern.test(event.path)) return;
    guarded(() => {
      if (where && !where(event)) return;
      window ??= ownTimer(closeWindow, 1000).unref();
      if (++passed <= rate && !behind()) return write(event);
      skipped++;
    }, fail);
  };

  function end(): void {
    if (!slot.traces?.includes(watcher)) return;
    slot.traces = slot.traces.length > 1 ? slot.traces.filter((other) => other !== watcher) : undefined;
    slot.process?.refreshWatchers();
    clearTimeout(window);
    for (const stream of streams) stream.off?.('error', fail).off('close', end);
    reportSkipped();
  }

  function fail(error: unknown): void {
    skipped = 0;
    end();
    slot.process?.report({ type: 'warning', detail: `A trace sink failed and was removed: ${describe(error)}`, error });
  }

  for (const stream of streams) stream.on?.('error', fail).on('close', end);
  slot.traces = [...(slot.traces ?? []), watcher];
  slot.process?.refreshWatchers();
  return end;
}
