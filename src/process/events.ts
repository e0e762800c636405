import type { Json } from '../base/to-plain.js';
import type { Phase } from './chart.js';
import type { ExitReason } from './exit.js';

/** Names the code that a handler runs. */
export type Version = string | number;

/** What only a trace hears. */
export type Activity =
  | { type: 'in' | 'out'; frame: 'text' | 'binary' | 'ping' | 'pong'; size: number; data: string | Uint8Array }
  | { type: 'cast' | 'call' | 'reply' | 'info'; data: unknown }
  | { type: 'phase'; from: Phase; to: Phase }
  | { type: 'dial'; url: string; attempt: number }
  | { type: 'closing'; code: number; reason: string; cause: string }
  | { type: 'suspend' | 'resume' | 'start' }
  | { type: 'exit'; reason: ExitReason }
  | { type: 'skipped'; count: number };

/** What logs and metrics hear too. */
export type Report =
  | { type: 'crash'; error: unknown; lastMessage: Json; state: Json; user?: string; stray?: true }
  | { type: 'restart'; reason: ExitReason; restarts: number }
  | { type: 'give_up'; error: unknown }
  | { type: 'swap'; version: Version | null; processes: number; rollback: boolean }
  | { type: 'open'; url: string }
  | { type: 'close'; code: number; reason: string; cause: string }
  | { type: 'redial'; attempt: number; cause: string; detail: string; delay: number }
  | { type: 'refuse'; status: number; cause: string; detail: string; address: string }
  | { type: 'warning'; detail: string; error?: unknown };

/** One thing that happened to a process. `time` is milliseconds since the epoch. */
export type TraceEvent = { time: number; path: string } & (Activity | Report);
