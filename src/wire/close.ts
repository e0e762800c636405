/** The close code that goes with each cause (RFC 6455 §7.4). 1006 is never sent: the link just ends. */
export const CLOSE_CODES = {
  local: 1000,
  remote: 1000,
  shutdown: 1001,
  idle: 1001,
  max_age: 1001,
  protocol: 1002,
  network: 1006,
  heartbeat: 1006,
  decode: 1007,
  slow_reader: 1008,
  rate_limit: 1008,
  room_limit: 1008,
  too_big: 1009,
  crash: 1011,
  expired: 3000,
} as const;

export const SERVICE_RESTART = 1012;
export const NO_STATUS = 1005;

/** Why a link closed. */
export type CloseCause = keyof typeof CLOSE_CODES;

/** How a link closed. The code and reason are those of whichever end closed first. */
export interface CloseInfo {
  readonly code: number;
  readonly reason: string;
  readonly cause: CloseCause;
}

const MAX_REASON = 123;

/** The code itself if it may go on the wire, else the nearest that may. */
export function legalCode(code: number): number {
  const standard = code >= 1000 && code <= 1014 && code !== 1004 && code !== 1005 && code !== 1006;
  if (Number.isInteger(code) && (standard || (code >= 3000 && code <= 4999))) return code;
  return code === NO_STATUS ? CLOSE_CODES.local : CLOSE_CODES.crash;
}

/** As much of the reason as fits a Close frame, in whole characters. */
export function fitReason(reason: string): string {
  if (reason.length * 3 <= MAX_REASON) return reason;
  const buffer = Buffer.alloc(MAX_REASON);
  return buffer.toString('utf8', 0, buffer.write(reason));
}

export function closePayload({ code, reason }: Pick<CloseInfo, 'code' | 'reason'>): Buffer {
  if (code === NO_STATUS) return Buffer.alloc(0);
  const payload = Buffer.from(`..${reason}`);
  payload.writeUInt16BE(code);
  return payload;
}

export function tooBig(maxMessageSize: number): CloseInfo {
  const reason = `Max payload size exceeded: maxMessageSize is ${maxMessageSize} bytes`;
  return { cause: 'too_big', code: CLOSE_CODES.too_big, reason };
}

/** How to close on an error from the frame parser or from zlib. */
export function closeForError(error: Error & { code?: string }): CloseInfo {
  const { code = '', message } = error;
  const reason = fitReason(message);
  if (code.startsWith('WS_ERR_UNSUPPORTED_')) return { cause: 'too_big', code: CLOSE_CODES.too_big, reason };
  if (code === 'WS_ERR_TOO_MANY_BUFFERED_PARTS') return { cause: 'protocol', code: 1008, reason };
  const garbled = code === 'WS_ERR_INVALID_UTF8' || code.startsWith('Z_');
  return { cause: 'protocol', code: garbled ? CLOSE_CODES.decode : CLOSE_CODES.protocol, reason };
}
