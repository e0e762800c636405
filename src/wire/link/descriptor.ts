// A socket's descriptor is not public API. Where it is missing, as on Windows, all goes on without it.
import { writeSync, writevSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** Whether the descriptor carries exactly the stream's bytes: not under TLS, HTTP/2 or a subclass. */
export function isPlainSocket(socket: Duplex): boolean {
  return Object.getPrototypeOf(socket) === Socket.prototype && !Object.hasOwn(socket, 'write');
}

export function descriptorOf(socket: Duplex): number {
  return (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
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
  try {
    return fd < 0 ? 0 : writevSync(fd, parts);
  } catch {
    return 0;
  }
}
