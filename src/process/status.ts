import type { Json } from '../base/to-plain.js';
import type { Phase } from './chart.js';
import type { Version } from './events.js';
import type { ExitReason } from './exit.js';
import type { Kind } from './spec.js';

/** A process at one moment, as plain JSON. Secrets are hidden, and large values cut short. */
export interface Status {
  path: string;
  kind: Kind;
  name: string | null;
  phase: Phase;
  suspended: boolean;
  /** Whether a callback is in progress. */
  busy: boolean;
  /** What `formatStatus` shows of the state. */
  state: Json;
  /** The handler's `version`. */
  version: Version | null;
  restarts: number;
  /** How many messages are waiting. */
  mailbox: number;
  /** Milliseconds since it started. */
  uptime: number;
  /** Frames, casts, calls and infos taken in; frames and replies sent out. */
  messages: { in: number; out: number };
  /** Why it is stopping, or has stopped. */
  exit?: { type: ExitReason['type']; error?: string };
  /** The latest trace events, oldest first, where the spec sets `history`. */
  history?: Json[];
  /** A global child: the node that gave this status. */
  node?: string;
  /** With a handler: its rooms, and how many timers it has. */
  rooms?: string[];
  timers?: number;
  /** A server or pool: how many of its connections run each version. */
  versions?: Record<string, number>;
  /** A supervisor or pool: how many children it has. */
  children?: number;
  /** A server: how many connections it has, and how often it has had to listen again. */
  connections?: number;
  listenerRestarts?: number;
  /** Where a server listens, or a connection's peer. */
  address?: string | null;
  /** A connection. */
  connected?: boolean;
  user?: string | null;
  url?: string | null;
  bytes?: { in: number; out: number };
  /** Bytes not yet sent. */
  buffered?: number;
  /** Messages dropped under `onOverflow: 'drop'` or a `rateLimit` that drops. */
  dropped?: number;
  /** Requests and streams that await a reply. */
  requests?: number;
  /** Milliseconds since the last message came. */
  lastMessageAge?: number | null;
  /** A client: failures in a row, the last of them, and milliseconds to the next dial. */
  attempt?: number;
  lastFailure?: { cause: string; message: string; code?: number; status?: number } | null;
  nextDialIn?: number | null;
  /** A client: messages that wait to be sent. A client or pool: the keys of its standing subscriptions. */
  queued?: number;
  subscriptions?: string[];
  /** A pool: members that are checked out, and borrowers who wait for one. */
  checkedOut?: number;
  waiting?: number;
}
