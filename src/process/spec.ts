import { boolean, deadline, integer, is, oneOf, type Checks } from '../base/options.js';
import type { Restart } from './exit.js';

/** A pino level. */
export type LogLevel = 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'silent';

/** What a spec runs. */
export type SpecKind = 'supervisor' | 'dynamicSupervisor' | 'worker' | 'actor' | 'server' | 'client' | 'pool';

/** What a process is. A `connection` is one socket that a server accepted, and `broker` the link to other nodes. */
export type Kind = SpecKind | 'connection' | 'broker';

/** What every spec takes. */
export interface SpecOptions {
  /** Unique among its siblings, and the last part of its path. */
  id: string;
  /** Registers the process app-wide, before its `init` runs. */
  name?: string;
  /** Default `transient` for a client, else `permanent`. */
  restart?: Restart;
  /** Whether its exit counts for its supervisor's `autoShutdown`. */
  significant?: boolean;
  /** With a `broker`, runs on one node at a time. A ref reaches it from the others. */
  global?: boolean;
  /** For this process and those below it. */
  logLevel?: LogLevel;
  /** Prints its trace from birth. */
  trace?: boolean;
  /** Keeps this many of the latest trace events, for `status`. */
  history?: number;
  /** Default 30,000; no limit for a supervisor. */
  startTimeout?: number;
  /** How long a stop may take before the process is killed. Default 10,000; no limit for a supervisor. */
  shutdown?: number;
}

/** Inert data that says how to run a process. */
export interface Spec extends Readonly<SpecOptions> {
  readonly kind: SpecKind;
}

export const LOG_LEVELS: readonly LogLevel[] = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

const word = is(
  'a string without "/" or control characters',
  (value) => typeof value === 'string' && /^[^/\p{Cc}]+$/u.test(value),
);

export const specChecks: Checks<Spec> = {
  kind: word,
  id: word,
  name: word,
  restart: oneOf('permanent', 'transient', 'temporary'),
  significant: boolean,
  global: boolean,
  logLevel: oneOf(...LOG_LEVELS),
  trace: boolean,
  history: integer(0, 100_000),
  startTimeout: deadline,
  shutdown: deadline,
};

export function restartOf(spec: Spec): Restart {
  return spec.restart ?? (spec.kind === 'client' ? 'transient' : 'permanent');
}
