// What the two ends of an HTTP/2 connection share.
import type { IncomingHttpHeaders } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ownTimer } from '../../base/clock.js';
import { lowerCased, type Headers, type SafeHeaders } from '../../http/head.js';

/** The default windows, 64 KiB, would cap a whole connection at about 1 MB a second across an ocean. */
export const SESSION_WINDOW = 8 * 2 ** 20;

export const HTTP2_OPTIONS = {
  /** In megabytes. Past it Node refuses new streams, and each slow reader holds up to one. */
  maxSessionMemory: 256,
  settings: { initialWindowSize: 256 * 1024 },
};

const GOAWAY_TIMEOUT_MS = 500;

export function withoutPseudoHeaders(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(':')));
}

/** Node waits for its last frames to be written, which a peer that has stopped reading can put off for ever. */
export function endSession(session: Http2Session, socket: Socket): void {
  session.destroy();
  ownTimer(() => socket.destroy(), GOAWAY_TIMEOUT_MS).unref();
}

const HTTP1_ONLY =
  /^(connection|upgrade|keep-alive|proxy-connection|transfer-encoding|te|http2-settings|content-length)$/;

/** In lower case, and without those that would make the message malformed (RFC 9113 §8.2). */
export function forHttp2(...sets: Headers[]): SafeHeaders {
  return Object.fromEntries(Object.entries(lowerCased(...sets)).filter(([name]) => !HTTP1_ONLY.test(name)));
}

const ERROR_CODES =
  'NO_ERROR PROTOCOL_ERROR INTERNAL_ERROR FLOW_CONTROL_ERROR SETTINGS_TIMEOUT STREAM_CLOSED FRAME_SIZE_ERROR REFUSED_STREAM CANCEL COMPRESSION_ERROR CONNECT_ERROR ENHANCE_YOUR_CALM INADEQUATE_SECURITY HTTP_1_1_REQUIRED';

/** RFC 9113 §7. */
export function errorCodeName(code: number): string {
  return ERROR_CODES.split(' ')[code] ?? `error code ${code}`;
}

/** Why a socket or an HTTP/2 stream ended, if it says. */
export function failureOf(socket: Duplex, error?: NodeJS.ErrnoException): string | undefined {
  const { rstCode } = socket as { rstCode?: number };
  if (error && !error.code?.startsWith('ERR_HTTP2_')) return error.code ?? error.message;
  if (error?.code === 'ERR_HTTP2_SESSION_ERROR') return error.message;
  return rstCode ? `the stream was reset with ${errorCodeName(rstCode)}` : error?.code;
}

/** The bytes that the connection of an HTTP/2 stream has carried so far, both ways. 0 for any other socket. */
export function sharedTraffic(socket: Duplex): number {
  const shared = (socket as { session?: Http2Session }).session?.socket;
  return shared ? shared.bytesRead + (shared.bytesWritten || 0) : 0;
}
