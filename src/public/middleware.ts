import { callable, is, listOf, type Checks } from '../base/options.js';
import type { Json } from '../base/to-plain.js';
import type { Kind } from '../process/spec.js';
import type { UpgradeRequest } from './authentication.js';
import type { Conn } from './conn.js';
import type { Self } from './self.js';

export const CALLBACK_NAMES = [
  ...(['authenticate', 'init', 'open', 'message', 'error', 'ping', 'pong', 'close', 'retry'] as const),
  ...(['cast', 'call', 'info', 'terminate'] as const),
] satisfies CallbackName[];

/** The callbacks that middleware wraps. `migrate` and `formatStatus` only compute a value, and are not among them. */
export type CallbackName =
  | 'authenticate'
  | 'init'
  | 'open'
  | 'message'
  | 'error'
  | 'ping'
  | 'pong'
  | 'close'
  | 'retry'
  | 'cast'
  | 'call'
  | 'info'
  | 'terminate';

/** Whose callback is about to run. For `authenticate`, the process is the server. */
export interface InvokedProcess {
  readonly path: string;
  readonly kind: Kind;
  readonly user: string | undefined;
  /** What the callback gets first. An actor and `authenticate` have none. */
  readonly self: Self | undefined;
  /** The same, on either end of a connection. */
  readonly conn: Conn<unknown, unknown> | undefined;
  /** For a room's message in `info`. */
  readonly room: string | undefined;
  /** In a `call`, makes the caller reject with that error, where a throw would be a crash. Elsewhere it does nothing. */
  readonly reject: (error: unknown) => void;
  /** Whether an error only says that `self.signal` has aborted. The callback did not finish, but that is no crash. */
  readonly isAbort: (error: unknown) => boolean;
}

/** One run of a callback. `message` is the argument after `self`, or the request of `authenticate`. */
export type Invocation = InvokedProcess &
  (
    | { readonly callback: 'authenticate'; readonly message: UpgradeRequest }
    | { readonly callback: Exclude<CallbackName, 'authenticate'>; readonly message: unknown }
  );

/** Carries a context with a `call` or `cast` to a global child on another node. */
export interface Carrier {
  /** Runs in the sender's context. All that one message carries may have 8 KiB as JSON. */
  save(): Record<string, string> | undefined;
  /** Runs on the other node, with what all carriers saved. It must call `deliver` before it returns. */
  restore(saved: Readonly<Record<string, string | undefined>>, deliver: () => void): void;
}

/** Wraps callbacks. `next` runs the rest, and gives the callback's result or a promise of it. */
export interface Middleware {
  /** Not calling `next` refuses the message. Any result but `undefined` takes the place of the callback's. */
  (invocation: Invocation, next: () => unknown): unknown;
  carrier?: Carrier;
}

/** A crash, or a stray error. */
export interface ErrorReport {
  readonly error: unknown;
  readonly path: string;
  readonly user: string | undefined;
  /** The message being handled, or for a stray the one whose callback began the work, as bounded JSON. */
  readonly lastMessage: Json;
  readonly stray: boolean;
  /** `false` for a stray that came after its process had ended, or that has no process to crash. */
  readonly crashed: boolean;
}

/** What applies to a process and to all below it, through restarts and swaps. */
export interface Intercepting {
  /** The first is the outermost, and a supervisor's go around its children's. */
  middleware?: readonly Middleware[];
  /** Hears of every crash and stray, in the async context that failed. */
  onError?: (report: ErrorReport) => unknown;
}

const checkMiddleware = is('a function, whose carrier, if it has one, has save and restore', (value) => {
  const { carrier } = Object(value) as Partial<Middleware>;
  const parts = carrier === undefined ? [value] : [value, carrier?.save, carrier?.restore];
  return parts.every((part) => typeof part === 'function');
});

export const interceptingChecks: Checks<Intercepting> = { middleware: listOf(checkMiddleware), onError: callable };
