import type { Level, Logger } from 'pino';
import { worthALine } from '../base/backoff.js';
import { now } from '../base/clock.js';
import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { excerpt } from '../base/secrets.js';
import { LINE_PART, toPlain, type Json } from '../base/to-plain.js';
import type { Report } from '../process/events.js';
import { describeExit } from '../process/exit.js';
import { MAX_LOGGED_PATH, type Process } from '../process/process.js';
import { traceDetail } from '../trace/trace-line.js';
import { loggable } from './loggable.js';

/** Peers can cause refusals at will, so each cause is logged at most this often for each server. */
const REFUSAL_LOG_INTERVAL_MS = 10_000;
/** Refusals that an operator may have to act on. */
const NOTABLE_REFUSALS = ['origin', 'max_connections', 'max_connections_per_address', 'auth_timeout'];
/** Refusals that explain why some device cannot connect. Scanners cause them too. */
const TELLING_REFUSALS = ['protocol', 'tls', 'path', 'auth', 'id_taken'];
const ORDINARY_CLOSES = ['local', 'remote', 'network', 'shutdown', 'crash'];

const MAX_MESSAGE = 1000;
let warnedOfVersion = false;

const lineOf = (message: string): string => printable(excerpt(message, MAX_MESSAGE));
const part = (value: unknown): Json => toPlain(value, { bytes: LINE_PART });

/** Turns reports into log lines. */
export class Logging {
  private readonly refusals = new WeakMap<Process, Map<string, number>>();
  private observerFailures = 0;

  constructor(private readonly logger: Logger) {}

  hear(source: Process, report: Report): void {
    const level = this.levelOf(source, report);
    const { values } = this.logger.levels;
    // Asked of the app's logger, so that a quiet connection never needs one of its own.
    if ((values[level] ?? 0) < (values[source.logLevel ?? this.logger.level] ?? Infinity)) return;
    const [fields, message] = this.lineFor(source, report);
    source.log[level]({ event: report.type, ...fields }, lineOf(message));
  }

  stray(path: string, error: unknown): void {
    const fields = { path: path.slice(0, MAX_LOGGED_PATH), event: 'crash', stray: true, err: loggable(error) };
    this.logger.error(fields, lineOf(`a stray error, which crashed no process: ${describe(error)}`));
  }

  journalWarned(path: string, detail: string): void {
    this.logger.warn({ path, event: 'warning' }, printable(detail));
  }

  observerFailed(error: unknown, who: string): void {
    if (!worthALine(++this.observerFailures)) return;
    const message = `${who} failed: ${describe(error)}`;
    this.logger.warn({ event: 'warning', err: loggable(error) }, lineOf(message));
  }

  cannotContain(): void {
    if (warnedOfVersion || !this.logger.isLevelEnabled('warn')) return;
    warnedOfVersion = true;
    const message =
      `Errors that escape a callback are not contained on Node ${process.versions.node}, where a stack overflow would ` +
      'then end the program. Use Node 20.20, 22.22, 24 or later.';
    this.logger.warn({ event: 'warning' }, message);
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
        return source.kind === 'client' && worthALine(source.status().attempt ?? 0) ? 'info' : 'debug';
      case 'close':
        return source.kind === 'client' || ORDINARY_CLOSES.includes(report.cause) ? 'debug' : 'info';
      case 'redial':
        return worthALine(report.attempt) ? (report.cause === 'remote' ? 'info' : 'warn') : 'debug';
      case 'refuse':
        return this.refusalLevel(source, report.cause);
    }
  }

  private refusalLevel(source: Process, cause: string): Level {
    const level = NOTABLE_REFUSALS.includes(cause) ? 'warn' : TELLING_REFUSALS.includes(cause) && 'info';
    return level && this.refusalIsDue(source, cause) ? level : 'debug';
  }

  private refusalIsDue(source: Process, cause: string): boolean {
    const causes = this.refusals.get(source) ?? new Map<string, number>();
    if (now() - (causes.get(cause) ?? -Infinity) < REFUSAL_LOG_INTERVAL_MS) return false;
    this.refusals.set(source, causes.set(cause, now()));
    return true;
  }

  private lineFor(source: Process, report: Report): [object, string] {
    switch (report.type) {
      case 'crash': {
        const { error, lastMessage, state, stray } = report;
        const who = source.kind === 'connection' && {
          connection: source.slot.id.slice(0, 200),
          user: source.user?.slice(0, 200),
        };
        return [
          { ...who, stray, err: loggable(error), lastMessage: part(lastMessage), state: part(state) },
          `crashed: ${describe(error)}`,
        ];
      }
      case 'restart':
        return [{ restarts: report.restarts }, `restarting after ${describeExit(report.reason)}`];
      case 'give_up':
        return [{}, source.kind === 'client' ? `gave up: ${describe(report.error)}` : describe(report.error)];
      case 'warning':
        return ['error' in report ? { err: loggable(report.error) } : {}, report.detail];
      default: {
        const { type, ...fields } = report;
        return [
          part({ ...fields, detail: undefined }) as object,
          `${type} ${traceDetail({ time: 0, path: '', ...report })}`,
        ];
      }
    }
  }
}
