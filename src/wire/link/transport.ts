import type { Duplex } from 'node:stream';
import type { Owner } from '../../base/owners.js';
import type { CloseCause, CloseInfo } from '../close.js';
import type { RawMessage } from '../codec.js';
import type { Payload } from '../frame.js';
import type { Encoded } from '../message.js';
import type { OutgoingStream } from './outgoing-stream.js';
import type { Flush } from './writer.js';

/** What carries a connection's messages, from the end of the opening handshake to the end of the closing one. */
export interface Transport {
  /** Changing it hands the transport over. */
  owner: TransportOwner;
  readonly socket?: Duplex;
  /** Whether it takes messages. */
  readonly open: boolean;
  /** Set once either end has begun to close. */
  readonly closing: CloseInfo | undefined;
  readonly closed: boolean;
  readonly paused: boolean;
  /** Unsent bytes. */
  readonly buffered: number;
  /** What it cannot carry, in words for an error. */
  readonly lacks?: { readonly streams: string; readonly requests: string };

  /** Each says whether there was room. `shared` is the same message, where other connections send it too. */
  send(payload: Payload, binary: boolean, shared?: Encoded): boolean;
  sendStream?(stream: OutgoingStream): boolean;
  /** A ping or pong. No limit refuses the heartbeat's own. */
  sendControl(opcode: number, payload: Payload, isHeartbeat?: boolean): boolean;
  /** Resolves `true` once nothing is unsent, and `false` if it closes first. */
  drained(): Promise<boolean>;

  /** Stops reading until `resume`, unless it is closing. */
  pause(): void;
  resume(): void;

  close(cause: CloseCause, code?: number, reason?: string): void;
  /** While it closes: drops more of what waits to be sent. */
  hurry?(flush: Flush): void;
  /** While it closes: ends within `ms`, whatever the peer does. */
  closeWithin(ms: number): void;
  /** Ends it now, with no handshake. */
  destroy(): void;

  /** Called in the turn of its owner's `open`. */
  ownerOpened?(): void;
  /** Called when its owner begins to stop, and at the exit. */
  ownerStopping?(): void;
}

export interface TransportOwner {
  /** Whose work its messages are. */
  readonly run?: Owner;
  onMessage(data: RawMessage, size: number, at: number): void;
  /** A ping has already been answered. */
  onControl(frame: 'ping' | 'pong', data: Buffer): void;
  /** A message is on its way. */
  onSent(data: Payload, size: number, binary: boolean): void;
  /** The heartbeat wants a ping sent, as a frame or as a message. */
  onBeat(): void;
  /** Nothing more can be sent or will be delivered. Once, before `onClosed`. */
  onClosing(info: CloseInfo): void;
  onClosed(info: CloseInfo): void;
  /** What outlasts its connection is kept here, so that the app's end can destroy it. */
  readonly lingering: Set<{ destroy(): void }>;
}

const ignore = (): void => {};
const HEARS_NOTHING = { onMessage: ignore, onControl: ignore, onSent: ignore, onBeat: ignore, onClosing: ignore };

/** Lets a transport whose process has exited go on closing for `ms`, so that the peer learns the code. */
export function linger(transport: Transport, ms: number): void {
  const { lingering } = transport.owner;
  lingering.add(transport);
  transport.hurry?.('unheld');
  transport.closeWithin(ms);
  transport.owner = { ...HEARS_NOTHING, lingering, onClosed: () => void lingering.delete(transport) };
}
