import { anything, callable, is, limit, type Checks } from '../base/options.js';
import type { Awaitable } from '../base/thenable.js';
import type { Version } from '../process/events.js';
import type { ExitReason } from '../process/exit.js';
import type { InfoMessage } from './declared.js';
import { interceptingChecks, type Intercepting } from './middleware.js';
import type { Self } from './self.js';

/** What `info` gets when a monitored process exits. */
export interface Down {
  type: 'down';
  path: string;
  reason: ExitReason;
}

/**
 * The callbacks that workers and connections share. All are optional, any but `migrate` and `formatStatus`
 * may be async, and they run one at a time.
 */
export interface Callbacks<Process, Starting, State, Cast, Request, Reply> {
  /** Shown in status, and given to the next handler's `migrate`. */
  version?: Version;
  /** Once per start. What it returns becomes `self.state`. */
  init?(self: Starting): Awaitable<State>;
  /** On a swap or rollback to this handler. Returns the new state, and leaves the old one untouched. */
  migrate?(state: unknown, fromVersion: Version | undefined): State;
  /** From `ref.cast`. */
  cast?(self: Process, message: Cast): unknown;
  /** From `ref.call`. What it returns is the reply, unless it takes `self.defer()`. */
  call?(self: Process, request: Request): Awaitable<Reply>;
  /** From timers, monitors and rooms. `room` is set for what was published to one. */
  info?(self: Process, message: InfoMessage, room?: string): unknown;
  /** Last, also after a crash. Not after `kill` or a failed `init`. */
  terminate?(self: Process, reason: ExitReason): unknown;
  /** What status and crash reports may show of the state. */
  formatStatus?(state: State): unknown;
}

/** The handler of a process with no socket. */
export type WorkerHandler<
  State = unknown,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
> = Callbacks<Self<State, Input>, Omit<Self<unknown, Input>, 'state'>, State, Cast, Request, Reply>;

export const callbackChecks: Checks<WorkerHandler> = {
  version: is('a string or a number', (value) => typeof value === 'string' || Number.isFinite(value)),
  init: callable,
  migrate: callable,
  cast: callable,
  call: callable,
  info: callable,
  terminate: callable,
  formatStatus: callable,
};

/** What a spec with a handler takes. */
export interface HandlerOptions<Input = unknown> extends Intercepting {
  /** Read as `self.input`, across restarts and swaps. */
  input?: Input;
  /** With this many messages waiting, `cast` returns `false` and `call` rejects. Default 100,000. */
  maxMailbox?: number;
}

export const handlerOptionChecks: Checks<HandlerOptions> = {
  ...interceptingChecks,
  input: anything,
  maxMailbox: limit(1),
};
