import { describe, SockvisorError } from '../base/errors.js';

/** How a process ended. `error` is what a crash threw, or why a supervisor or client gave up. */
export interface ExitReason {
  readonly type: 'normal' | 'shutdown' | 'killed' | 'crash';
  readonly error?: unknown;
}

/** How a stop goes about it. */
export interface Stopping {
  /** Whether a supervisor means to start it again. By default, whether its `restart` says so. */
  restarting?: boolean;
  /** Drops the waiting messages instead of handling them first. */
  discard?: boolean;
  /** Lets a start in progress succeed first, instead of failing it. */
  afterStart?: boolean;
  /** It makes way for a successor, which is no failure: that starts at once, and no budget or sibling is touched. */
  handover?: boolean;
}

/** How a process is ending. */
export interface Ending {
  reason: ExitReason;
  readonly restarting: boolean;
  readonly handover: boolean;
  /** When its `shutdown` runs out. */
  readonly by: number;
}

/** Whether a child is started again: always, only after a crash or kill, or never. */
export type Restart = 'permanent' | 'transient' | 'temporary';

export const NORMAL: ExitReason = Object.freeze({ type: 'normal' });
export const SHUTDOWN: ExitReason = Object.freeze({ type: 'shutdown' });
export const KILLED: ExitReason = Object.freeze({ type: 'killed' });

export function shouldRestart(restart: Restart, { type }: ExitReason): boolean {
  return restart === 'permanent' || (restart === 'transient' && (type === 'crash' || type === 'killed'));
}

export function describeExit(reason: ExitReason): string {
  return 'error' in reason ? `${reason.type}: ${describe(reason.error)}` : reason.type;
}

export function exitedError(path: string, reason: ExitReason): SockvisorError {
  const message = `${path} exited (${describeExit(reason)}). Try again once it has restarted.`;
  return new SockvisorError('EXITED', message, { cause: reason.error });
}

/** What a monitor hears of a process that cannot be found. */
export function notRunning(path: string): ExitReason {
  return { type: 'crash', error: new SockvisorError('NOT_FOUND', `Nothing runs at ${path}. Check the name.`) };
}

/** Whether the process's own code failed. A start that took too long is a kill with an error. */
export function isOwnFailure(reason: ExitReason | undefined): boolean {
  return reason?.type === 'crash' || (reason?.type === 'killed' && Boolean(reason.error));
}

/** Whether a root that ended so is a failure of its app. */
export function hasFailed(reason: ExitReason): boolean {
  return 'error' in reason || reason.type === 'killed';
}
