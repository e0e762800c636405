// All that sockvisor uses of Node beyond its documentation. See fence.ts.
import type { SendHandle } from 'node:child_process';
import { writeSync, writevSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { Readable, type Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { orNothing } from './errors.js';
import { FAST_PATHS, fastPath, optional, required } from './fence.js';
import { unowned } from './owners.js';
import { PLATFORM } from './platform.js';
import { afterRealTime } from './turns.js';

interface StreamHandle {
  fd?: number;
  setBlocking?(blocking: boolean): void;
  useUserBuffer?(buffer: Buffer): void;
}

const handleOf = (stream: object): StreamHandle | undefined => (stream as { _handle?: StreamHandle })._handle;
/** Bun and Deno are known to differ, so what they lack is no news. */
const ON_NODE = PLATFORM === 'Node';

/** -1 where there is none, as on Windows. */
export function descriptorOf(socket: Duplex): number {
  return handleOf(socket)?.fd ?? -1;
}

/** Whether the descriptor carries exactly the stream's bytes: not under TLS, HTTP/2 or a subclass. */
function isPlainSocket(socket: Duplex): boolean {
  return (
    Object.getPrototypeOf(socket) === Socket.prototype && !Object.hasOwn(socket, 'write') && !(socket as Socket).pending
  );
}

const hasDescriptor = fastPath(
  "A socket's handle",
  (socket: Duplex) => !ON_NODE || typeof handleOf(socket)?.fd === 'number',
);

export function takesDirectWrites(socket: Duplex): boolean {
  return isPlainSocket(socket) && hasDescriptor(socket);
}

/**
 * Skips Node's stream machinery, which costs as much as the rest of an echo. Returns how many bytes the kernel took.
 * The stream must have nothing unwritten.
 */
export function writeDirectly(socket: Duplex, buffer: Buffer, start: number, length: number): number {
  const fd = descriptorOf(socket);
  try {
    return fd < 0 ? 0 : writeSync(fd, buffer, start, length);
  } catch {
    // A full socket or a broken one. The stream finds out which.
    return 0;
  }
}

/** The same, for bytes that lie apart. */
export function writePartsDirectly(socket: Duplex, parts: Uint8Array[]): number {
  const fd = descriptorOf(socket);
  return fd < 0 ? 0 : (orNothing(() => writevSync(fd, parts)) ?? 0);
}

// Node allocates 64 KiB for every read, unless a socket has the `onread` option, which an accepted one cannot be given.
// Setting the same fields afterwards has all sockets read into one buffer.

const READ_BUFFER_SIZE = 128 * 1024;
let onRead: { buffer: symbol; callback: symbol; shared: Buffer } | undefined;

const hasOnRead = fastPath("What lies behind a socket's onread option", (socket: Duplex) => {
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ['kBuffer', 'kBufferCb'].map((name) => symbols.find((each) => each.description === name));
  if (!buffer || !callback || !handleOf(socket)?.useUserBuffer) return false;
  onRead = { buffer, callback, shared: Buffer.allocUnsafeSlow(READ_BUFFER_SIZE) };
  return true;
});

/** `callback` is as for `onread`, with the socket as `this`. The next read of any socket overwrites its bytes. */
export function shareReads<Of extends Duplex>(
  socket: Of,
  callback: (this: Of, length: number, bytes: Buffer) => boolean,
): void {
  // TLS may deliver bytes from inside a write, and so while another socket's are still in use.
  if (!ON_NODE || !takesDirectWrites(socket) || descriptorOf(socket) < 0 || !hasOnRead(socket) || !onRead) return;
  if (Reflect.get(socket, onRead.buffer) !== null) return;
  Object.assign(socket, { [onRead.buffer]: onRead.shared, [onRead.callback]: callback });
  handleOf(socket)?.useUserBuffer?.(onRead.shared);
}

/** Such a socket's own `pause` stops reading at once. This one reads a little on, as others do, and so sees a reset. */
export function pauseStream(socket: Duplex): void {
  if (onRead && Reflect.get(socket, onRead.buffer) === onRead.shared) Readable.prototype.pause.call(socket);
  else socket.pause();
}

/** In elements. A longer array would count as a large object. */
const MAX_BALLAST = 16_000;
const KEEP_LATEST_MS = 1000;
let latest: [buffer: Buffer, ballast: unknown[]] | undefined;

/**
 * A buffer for a long message, whose page faults would cost as much as the kernel's reads and writes. If a garbage
 * collection frees all such buffers at once, malloc hands their pages back. The latest lies above the others, so while
 * it lives, they are reused. This leans on behaviour and not on a shape, so where that differs, only the gain is lost.
 */
export function allocate(size: number): Buffer {
  const buffer = Buffer.allocUnsafeSlow(size);
  if (!FAST_PATHS) return buffer;
  if (latest === undefined) unowned(() => afterRealTime(() => (latest = undefined), KEEP_LATEST_MS));
  // A buffer does not fill V8's young generation, so a program that only passes them on would never scavenge, and
  // would free them by full collections. An array a quarter of its size brings the scavenges about.
  latest = [buffer, new Array<unknown>(Math.min(size >> 5, MAX_BALLAST))];
  return buffer;
}

const canSetBlocking = optional(
  'The handle of stdout',
  'a log may wait for its reader',
  (stream: Socket) => typeof handleOf(stream)?.setBlocking === 'function',
);

export function setBlocking(stream: object, blocking: boolean): void {
  const present = !ON_NODE || (stream instanceof Socket && !stream.pending && canSetBlocking(stream));
  if (present) handleOf(stream)?.setBlocking?.(blocking);
}

const knowsParent = optional(
  'A TLS socket',
  'a reload waits out its handshakeTimeout',
  (socket: TLSSocket) => '_parent' in socket,
);

/** The socket that a TLS socket runs on. Any other is given back. */
export function tcpOf(socket: Duplex): Duplex {
  const parent = socket instanceof TLSSocket && knowsParent(socket) && (socket as { _parent?: Socket })._parent;
  return parent || socket;
}

type Incoming = IncomingMessage & { upgrade: boolean };
type HttpParser = { onIncoming(request: Incoming, ...rest: unknown[]): unknown };

const hasOnIncoming = optional(
  "Node's HTTP parser",
  'a request that offers another upgrade than WebSocket is refused',
  (parser: HttpParser) => typeof parser.onIncoming === 'function',
);

/** For Node before 22.21: clears the flag that Node itself clears when nobody listens for upgrades. Says if it can. */
export function declineUpgrades(socket: Socket, ordinary: (request: IncomingMessage) => boolean): boolean {
  const { parser } = socket as { parser?: HttpParser | null };
  if (!parser || (ON_NODE && !hasOnIncoming(parser))) return false;
  const { onIncoming } = parser;
  parser.onIncoming = (request, ...rest) => {
    if (request.upgrade && ordinary(request)) request.upgrade = false;
    return onIncoming.call(parser, request, ...rest);
  };
  return true;
}

/** What a server asks of node:cluster when it listens. */
export interface ListenQuery {
  address: string | null;
  port: number;
  fd?: number;
  flags?: number;
  backlog?: number;
  readableAll?: boolean;
  writableAll?: boolean;
}

/** What `net.Server` needs of a listening handle. It sets `onconnection`. */
export interface ListenHandle {
  close(): void;
  listen(): number;
  ref(): void;
  unref(): void;
  getsockname?(out: object): number;
  onconnection?(errno: number, socket: unknown): void;
}

export type Listened = (errno: number, handle: ListenHandle | null) => void;
type GetServer = (server: unknown, query: ListenQuery, done: Listened) => void;

const demandSharedPorts = required(
  '--nodes',
  'Node 20, 22 or 24',
  (cluster: object) => '_getServer' in cluster && '_handle' in new Socket(),
);

/** node:cluster asks its primary for each listening handle. Where `listen` says that it will answer, it does instead. */
export function interceptListening(cluster: object, listen: (...call: Parameters<GetServer>) => boolean): void {
  demandSharedPorts(cluster);
  const internals = cluster as { _getServer: GetServer };
  const usual = internals._getServer;
  internals._getServer = (...call) => void (listen(...call) || usual(...call));
}

/** Given a socket, `send` would close this process's copy as soon as it is sent. */
export const bareHandleOf = (socket: Socket): SendHandle => handleOf(socket) as SendHandle;
