import { pino, type Level, type Logger } from 'pino';
import { now } from '../base/clock.js';
import { describe, isA } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { toPlain } from '../base/to-plain.js';
import type { Report } from '../process/events.js';
import { describeExit } from '../process/exit.js';
import type { Process } from '../process/process.js';
import { traceDetail } from '../trace/trace-line.js';

/** Peers can cause refusals at will, so each cause is logged at most this often for each server. */
const REFUSAL_INTERVAL = 10_000;
/** Refusals that an operator may have to act on. */
const NOTABLE_REFUSALS = ['origin', 'max_connections', 'max_connections_per_address', 'auth_timeout'];
/** Refusals that explain why some device cannot connect. Scanners cause them too. */
const TELLING_REFUSALS = ['protocol', 'tls', 'path', 'auth', 'id_taken'];
const ORDINARY_CLOSES = ['local', 'remote', 'network', 'shutdown', 'crash'];

export function loggerFrom(option: Logger | false | undefined): Logger {
  // A spec's logLevel can raise a silent logger's level, so it gets nowhere to write as well.
  return option === false ? pino({ level: 'silent' }, { write() {} }) : (option ?? pino());
}

/** Whatever was thrown, as an Error with its secrets hidden, for pino's serializer. */
function loggable(thrown: unknown): Error {
  const fields = isA(thrown, Error) ? toPlain(thrown) : { stack: '' };
  return Object.assign(new Error(describe(thrown)), typeof fields === 'object' ? fields : {});
}

/** Turns reports into log lines. */
export class Logging {
  private readonly refusals = new WeakMap<Process, Map<string, number>>();

  constructor(private readonly logger: Logger) {}

  hear(source: Process, report: Report): void {
    const level = this.levelOf(source, report);
    const { values } = this.logger.levels;
    // Asked of the app's logger, so that a quiet connection never needs one of its own.
    if ((values[level] ?? 0) < (values[source.logLevel ?? this.logger.level] ?? Infinity)) return;
    const [fields, message] = this.lineFor(source, report);
    try {
      source.log[level]({ event: report.type, ...fields }, printable(message));
    } catch {
      // A broken log must not take processes with it, and there is nowhere left to say so.
    }
  }

  private levelOf(source: Process, report: Report): Level {
    switch (report.type) {
      case 'crash':
        return 'error';
      case 'give_up':
        return source.kind === 'client' ? 'warn' : 'error';
      case 'restart':
      case 'warning':
        return 'warn';
      case 'swap':
        return 'info';
      case 'open':
        if (source.kind === 'broker') return 'info';
        return source.kind === 'client' && this.worthALine(source.status().attempt ?? 0) ? 'info' : 'debug';
      case 'close':
        return source.kind === 'client' || ORDINARY_CLOSES.includes(report.cause) ? 'debug' : 'info';
      case 'redial':
        return this.worthALine(report.attempt) ? (report.cause === 'remote' ? 'info' : 'warn') : 'debug';
      case 'refuse':
        return this.refusalLevel(source, report.cause);
    }
  }

  /** The 1st, 2nd, 4th, 8th … failure in a row. */
  private worthALine(attempt: number): boolean {
    return (attempt & (attempt - 1)) === 0;
  }

  private refusalLevel(source: Process, cause: string): Level {
    const level = NOTABLE_REFUSALS.includes(cause) ? 'warn' : TELLING_REFUSALS.includes(cause) && 'info';
    return level && this.refusalIsDue(source, cause) ? level : 'debug';
  }

  private refusalIsDue(source: Process, cause: string): boolean {
    const causes = this.refusals.get(source) ?? new Map<string, number>();
    if (now() - (causes.get(cause) ?? -Infinity) < REFUSAL_INTERVAL) return false;
    this.refusals.set(source, causes.set(cause, now()));
    return true;
  }

  private lineFor(source: Process, report: Report): [object, string] {
    switch (report.type) {
      case 'crash': {
        const { error, lastMessage, state } = report;
        const who = source.kind === 'connection' && { connection: source.slot.id, user: source.user };
        return [{ ...who, err: loggable(error), lastMessage, state }, `crashed: ${describe(error).slice(0, 1000)}`];
      }
      case 'restart':
        return [{ restarts: report.restarts }, `restarting after ${describeExit(report.reason).slice(0, 1000)}`];
      case 'give_up':
        return [{}, source.kind === 'client' ? `gave up: ${describe(report.error)}` : describe(report.error)];
      case 'warning':
        return ['error' in report ? { err: loggable(report.error) } : {}, report.detail];
      default: {
        const { type, ...fields } = report;
        return [
          toPlain({ ...fields, detail: undefined }) as object,
          `${type} ${traceDetail({ time: 0, path: '', ...report })}`,
        ];
      }
    }
  }
}
