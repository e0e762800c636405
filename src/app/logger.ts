import { pino, type Logger } from 'pino';
import { ignoreErrorsOf, MAX_UNWRITTEN, stdout } from '../base/output.js';
import { contained, type Owner } from '../base/owners.js';

/** A broken log must not take processes with it, and there is nowhere left to say so. */
const LOG_WRITER: Owner = { path: 'the log', tracked: true, strayed() {} };

type Destination = { writableLength?: number; streams?: { stream: Destination }[] };

/** By description, since the user's pino may be another copy than ours. */
function symbolOf(logger: object, description: string): symbol | undefined {
  for (let each: object | null = logger; each; each = Object.getPrototypeOf(each) as object | null) {
    const found = Object.getOwnPropertySymbols(each).find((symbol) => symbol.description === description);
    if (found) return found;
  }
  return undefined;
}

/** A view of the user's logger that shrugs off a destination which throws, fails or stalls. Its children do too. */
function guarded(logger: Logger): Logger {
  const [write, stream] = [symbolOf(logger, 'pino.write'), symbolOf(logger, 'pino.stream')];
  if (!write || !stream) return logger;
  const fields = logger as unknown as Record<symbol, unknown>;
  const destination = fields[stream] as Destination;
  for (const each of destination.streams?.map((entry) => entry.stream) ?? [destination]) ignoreErrorsOf(each);
  const unguarded = fields[write] as (...line: unknown[]) => void;
  function guardedWrite(this: Logger, ...line: unknown[]): void {
    if ((destination.writableLength ?? 0) <= MAX_UNWRITTEN) contained(LOG_WRITER, () => unguarded.apply(this, line));
  }
  return Object.create(logger, { [write]: { value: guardedWrite, writable: true } }) as Logger;
}

export function loggerFrom(option: Logger | false | undefined): Logger {
  // A spec's logLevel can raise a silent logger's level, so it gets nowhere to write as well.
  if (option === false) return pino({ level: 'silent' }, { write() {} });
  return guarded(option ?? pino({}, stdout));
}
