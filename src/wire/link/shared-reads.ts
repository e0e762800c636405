// Node allocates 64 KiB for every read, unless a socket has the `onread` option, which an accepted one cannot be given.
// This sets the same fields afterwards. They are not public, so where one is missing, the socket is left as it is.
import { Socket } from 'node:net';
import { Readable, type Duplex } from 'node:stream';
import { PLATFORM } from '../../base/platform.js';
import { copyOf } from '../long-buffers.js';
import { descriptorOf, isPlainSocket } from './descriptor.js';

/** Takes the first `length` bytes, which the next read of any socket overwrites. */
export type TakeRead<Of> = (socket: Of, bytes: Buffer, length: number) => void;

type Fields = Duplex & Record<symbol, unknown> & { _handle: { useUserBuffer?(buffer: Buffer): void } };

const SIZE = 128 * 1024;
const symbols = PLATFORM === 'Node' ? Object.getOwnPropertySymbols(new Socket()) : [];
const BUFFER = symbols.find(({ description }) => description === 'kBuffer');
const CALLBACK = symbols.find(({ description }) => description === 'kBufferCb');
let shared: Buffer | undefined;

/**
 * Returns the function that has a socket read into the one shared buffer. `take` then stands in for the socket's only
 * `data` listener. While the socket is paused, or has another listener, it gets copies and works as a stream.
 */
export function sharedReads<Of extends Duplex>(take: TakeRead<Of>): (socket: Of) => void {
  function onRead(this: Of, length: number, bytes: Buffer): boolean {
    const direct = this.readableFlowing && this.readableLength === 0 && this.listenerCount('data') === 1;
    if (direct) take(this, bytes, length);
    return direct || this.push(copyOf(bytes, 0, length));
  }
  return (socket) => {
    // TLS may deliver bytes from inside a write, and so while another socket's are still in use.
    if (!BUFFER || !CALLBACK || !isPlainSocket(socket) || descriptorOf(socket) < 0) return;
    const fields = socket as unknown as Fields;
    if (fields[BUFFER] !== null || !fields._handle.useUserBuffer) return;
    fields[BUFFER] = shared ??= Buffer.allocUnsafeSlow(SIZE);
    fields[CALLBACK] = onRead;
    fields._handle.useUserBuffer(shared);
  };
}

/** Such a socket's own `pause` stops reading at once. This one reads a little on, as others do, and so sees a reset. */
export function pauseStream(socket: Duplex): void {
  if (BUFFER && (socket as Fields)[BUFFER] === shared && shared) Readable.prototype.pause.call(socket);
  else socket.pause();
}
