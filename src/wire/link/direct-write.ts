// Writing to a socket's descriptor skips Node's stream machinery, which costs as much as the rest of an echo.
// The descriptor is not public API. Where it is missing, as on Windows, every write goes through the stream.
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** Whether the descriptor carries exactly the stream's bytes: not under TLS, HTTP/2 or a subclass. */
export function isPlainSocket(socket: Duplex): boolean {
  return Object.getPrototypeOf(socket) === Socket.prototype && !Object.hasOwn(socket, 'write');
}

/** Returns how many bytes the kernel took. The stream must have nothing unwritten. */
export function writeDirectly(socket: Duplex, buffer: Buffer, start: number, length: number): number {
  const fd = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  try {
    return fd < 0 ? 0 : writeSync(fd, buffer, start, length);
  } catch {
    // A full socket or a broken one. The stream finds out which.
    return 0;
  }
}
