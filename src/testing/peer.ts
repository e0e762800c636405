import { EventEmitter, once } from 'node:events';
import type { Duplex } from 'node:stream';
import { SockvisorError } from '../base/errors.js';
import { CLOSE_CODES } from '../wire/close.js';
import { encode, rawCodec, type Codec, type RawMessage } from '../wire/codec.js';
import { Decoder } from '../wire/frames/decoder.js';
import { Encoder, type Frame } from '../wire/frames/encoder.js';
import type { Agreement } from '../wire/frames/handshake.js';
import type { Headers } from '../http/head.js';
import { withinRealTime } from './real-timeout.js';

/** How a test's end of a connection introduces itself, and reads what it gets. */
export interface PeerOptions<Message = RawMessage> {
  /** The path and query. */
  path?: string;
  headers?: Headers;
  protocols?: readonly string[];
  /** For this end. Without one, text is a string and binary a Buffer, and any other value is sent as JSON. */
  codec?: Codec<Message>;
}

/** A test's end of a connection. It answers pings and closes by itself. */
export interface TestPeer<Message = RawMessage> {
  /** Every message so far. */
  readonly messages: readonly Message[];
  /** Resolves when the link has ended, with the other end's code, or 1006. */
  readonly closed: Promise<{ code: number; reason: string }>;
  send(data: unknown): Promise<void>;
  /** The oldest message that `next` has not given yet. It rejects at a close, or after 5000 ms by default. */
  next(options?: { timeout?: number }): Promise<Message>;
  close(code?: number, reason?: string): Promise<void>;
}

/** `settle` is awaited after each thing that the peer does. */
export function peerOn<Message>(
  socket: Duplex,
  agreement: Agreement,
  codec = rawCodec as Codec<Message>,
  settle: () => Promise<void> = async () => {},
): TestPeer<Message> {
  const encoder = new Encoder(agreement);
  const decoder = new Decoder({ ...agreement, maxMessageSize: 2 ** 28 });
  const changes = new EventEmitter().setMaxListeners(0);
  const received: RawMessage[] = [];
  const write = (frame: Frame<Uint8Array>): unknown =>
    socket.writable && socket.write(Buffer.concat(encoder.encode(frame)));
  let pendingClose = { code: CLOSE_CODES.network as number, reason: '' };
  let closing = false;
  let taken = 0;

  socket.on('data', (chunk: Buffer) => {
    for (const frame of decoder.decode(chunk)) {
      if (frame.type === 'text' || frame.type === 'binary') received.push(frame.data);
      else if (frame.type === 'ping') write({ type: 'pong', data: frame.data });
      else if (frame.type === 'violation') socket.destroy();
      else if (frame.type === 'close') {
        pendingClose = { code: frame.code, reason: frame.reason };
        if (!closing) write(frame);
        socket.end();
      }
    }
    changes.emit('change');
  });
  socket
    .on('error', () => {})
    .on('end', () => socket.end())
    .resume();
  const closed = new Promise<typeof pendingClose>((resolve) => socket.on('close', () => resolve(pendingClose)));
  void closed.then(() => changes.emit('change'));

  return {
    closed,
    get messages() {
      return received.map((data) => codec.decode(data));
    },
    send(data) {
      const payload = encode(codec, data);
      write(typeof payload === 'string' ? { type: 'text', data: payload } : { type: 'binary', data: payload });
      return settle();
    },
    async next({ timeout = 5000 } = {}) {
      const arrived = async (): Promise<void> => {
        while (taken === received.length && !socket.destroyed) await once(changes, 'change');
      };
      do await withinRealTime(timeout, arrived(), `No message came within ${timeout} ms.`);
      while (taken === received.length && !socket.destroyed);
      if (taken < received.length) return codec.decode(received[taken++] as RawMessage);
      throw new SockvisorError('DISCONNECTED', `The link closed (${pendingClose.code}) before another message came.`);
    },
    async close(code = CLOSE_CODES.local, reason = '') {
      if (!closing) write({ type: 'close', code, reason });
      closing = true;
      await closed;
      await settle();
    },
  };
}
