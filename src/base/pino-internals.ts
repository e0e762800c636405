// All that sockvisor uses of pino beyond its documentation, to make a user's logger harmless: its hooks may throw, and
// its destinations may fail or stall. See fence.ts. Each logger is checked, since it may be of another copy of pino.
import type { Bindings, Logger } from 'pino';
import { warnOfChange } from './fence.js';
import { ignoreErrorsOf, MAX_UNWRITTEN } from './output.js';
import { contained, type Owner } from './owners.js';

/** A broken log must not take processes with it, and there is nowhere left to say so. */
const LOG_WRITER: Owner = { path: 'the log', tracked: true, strayed() {} };

type Method = (this: unknown, ...args: unknown[]) => void;

export interface Destination extends Partial<Pick<NodeJS.EventEmitter, 'on' | 'off'>> {
  writableLength?: number;
  streams?: { stream: Destination }[];
  /** Only `pino.destination` has it. */
  retryEAGAIN?: unknown;
  destroyed?: boolean;
}

/** By description, since the user's pino may be another copy than ours. */
function symbolOf(logger: object, description: string): symbol | undefined {
  for (let each: object | null = logger; each; each = Object.getPrototypeOf(each) as object | null) {
    const found = Object.getOwnPropertySymbols(each).find((symbol) => symbol.description === description);
    if (found) return found;
  }
  return undefined;
}

const fieldOf = (logger: Logger, key: symbol | string | undefined): unknown => key && Reflect.get(logger, key);

const watched = new WeakSet<Destination>();
const failing = new Set<Destination>();

/** At the program's exit, pino tries for ever to flush a destination that fails, unless it counts as destroyed. */
function abandonFailing(): void {
  for (const destination of failing) destination.destroyed = true;
}

function watch(destination: Destination): Destination {
  if (watched.has(destination) || !destination.retryEAGAIN) return ignoreErrorsOf(destination);
  watched.add(destination);
  destination.on?.('write', () => failing.delete(destination));
  destination.on?.('error', () => {
    failing.add(destination);
    process.off('exit', abandonFailing).prependListener('exit', abandonFailing);
  });
  return destination;
}

/** Where the logger writes. From now on, a failure there ends nothing. */
export function destinationsOf(logger: Logger): Destination[] {
  const destination = fieldOf(logger, symbolOf(logger, 'pino.stream')) as Destination | undefined;
  return (destination?.streams?.map(({ stream }) => stream) ?? (destination ? [destination] : [])).map(watch);
}

const harmless = (method: () => Method): Method =>
  function (...args) {
    contained(LOG_WRITER, () => method().apply(this, args));
  };

/** With pino's public methods alone, what a line throws can be caught, but its destination is out of sight. */
function guardedMethods(logger: Logger): Logger {
  return new Proxy(logger, {
    get(_, key) {
      if (key === 'child') return (...args: [Bindings]) => guardedMethods(logger.child(...args));
      const isLevel = typeof key === 'string' && Object.hasOwn(logger.levels.values, key);
      return isLevel ? harmless(() => fieldOf(logger, key) as Method) : fieldOf(logger, key);
    },
  });
}

/** A view of the logger that shrugs all of that off. Its children do too. */
export function guardedLogger(logger: Logger): Logger {
  const [write, hooks] = [symbolOf(logger, 'pino.write'), symbolOf(logger, 'pino.hooks')];
  if (!write || !hooks || !symbolOf(logger, 'pino.stream')) {
    warnOfChange('The pino logger', 'a destination that fails or stalls is not guarded against');
    return guardedMethods(logger);
  }
  const destinations = destinationsOf(logger);
  const safeWrite = harmless(() => fieldOf(logger, write) as Method);
  const view = Object.create(logger) as Record<symbol | string, unknown>;
  const define = (key: symbol | string, value: unknown): unknown =>
    Object.defineProperty(view, key, { value, writable: true, configurable: true });
  define(write, function (this: Logger, ...line: unknown[]) {
    if (destinations.every(({ writableLength = 0 }) => writableLength <= MAX_UNWRITTEN)) safeWrite.apply(this, line);
  });
  const given = fieldOf(logger, hooks) as { logMethod?: Method } | undefined;
  if (given?.logMethod) {
    // The methods that it has now have the hook built in. A child with a level of its own builds new ones.
    define(hooks, { ...given, logMethod: harmless(() => given.logMethod as Method) });
    for (const level of Object.keys(logger.levels.values))
      define(
        level,
        harmless(() => fieldOf(logger, level) as Method),
      );
  }
  return view as unknown as Logger;
}
