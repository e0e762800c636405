// The other end of a conformance case. It makes and reads its own frames, so it shares no code with what it tests.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { recorder } from '../support/app.js';

export const [CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];
const finishFlush = constants.Z_SYNC_FLUSH;

export const acceptOf = (key) =>
  createHash('sha1').update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest('base64');

/** `lengthBytes` forces the 2- or 8-byte form of the length, and `claims` a length other than the true one. */
function bytesOf({ opcode, data, fin = true, rsv = 0, wrongMask, lengthBytes, claims }, asClient) {
  const length = claims ?? data.length;
  const extended = Buffer.alloc(lengthBytes ?? (length < 126 ? 0 : length < 65_536 ? 2 : 8));
  if (extended.length === 2) extended.writeUInt16BE(length);
  if (extended.length === 8) extended.writeBigUInt64BE(BigInt(length));
  const key = asClient === !wrongMask ? randomBytes(4) : Buffer.alloc(0);
  const second = (key.length ? 0x80 : 0) | ({ 2: 126, 8: 127 }[extended.length] ?? length);
  return Buffer.concat([Buffer.from([(fin << 7) | (rsv << 4) | opcode, second]), extended, key, masked(data, key)]);
}

function masked(data, key) {
  if (key.length === 0) return data;
  const out = Buffer.allocUnsafe(data.length);
  for (let at = 0; at < data.length; at++) out[at] = data[at] ^ key[at & 3];
  return out;
}

/** Reads up to the end of an HTTP head, and leaves the socket paused with the rest unread. */
export function readHead(socket) {
  return new Promise((resolve) => {
    let read = Buffer.alloc(0);
    socket.on('close', () => resolve(''));
    socket.on('data', function more(chunk) {
      read = Buffer.concat([read, chunk]);
      const end = read.indexOf('\r\n\r\n');
      if (end < 0) return;
      socket
        .off('data', more)
        .pause()
        .unshift(read.subarray(end + 4));
      resolve(read.toString('latin1', 0, end));
    });
  });
}

export class Tester {
  /** Messages and control frames as `{ opcode, data }`, and last of all `{ ended: true }`. */
  heard = recorder();
  #chunks = [];
  #size = 0;
  #needed = 2;
  #windows = { own: undefined, peer: undefined };

  /** `agreed` is the Sec-WebSocket-Extensions header of the response. */
  constructor(socket, asClient, agreed) {
    Object.assign(this, { socket, asClient, agreed });
    socket.setNoDelay().on('data', (chunk) => this.#read(chunk));
    socket.on('close', () => this.heard.push({ ended: true })).resume();
  }

  /** `delivery` is 'batch', 'frame', or the size of each write. */
  async send(frames, delivery = 'batch') {
    const each = frames.map((frame) => bytesOf(frame, this.asClient));
    const whole = Buffer.concat(each);
    const writes = delivery === 'batch' ? [whole] : delivery === 'frame' ? each : cut(whole, delivery);
    for (const bytes of writes) {
      if (this.socket.writable) this.socket.write(bytes);
      if (writes.length > 1) await setImmediate();
    }
  }

  compress(data) {
    const { windowBits, fresh } = this.#limits(this.asClient);
    const packed = deflateRawSync(data, { windowBits, level: 1, dictionary: this.#windows.own, finishFlush });
    if (!fresh) this.#slide('own', data, windowBits);
    return packed.subarray(0, -4);
  }

  #limits(ofClient) {
    const side = ofClient ? 'client' : 'server';
    const bits = new RegExp(`${side}_max_window_bits=(\\d+)`).exec(this.agreed)?.[1];
    return { windowBits: Number(bits ?? 15), fresh: this.agreed.includes(`${side}_no_context_takeover`) };
  }

  #slide(whose, data, windowBits) {
    this.#windows[whose] = Buffer.concat([this.#windows[whose] ?? Buffer.alloc(0), data]).subarray(-(2 ** windowBits));
  }

  /** With small output chunks, zlib fails a distance that reaches beyond the agreed window. */
  #inflate(packed) {
    const { windowBits, fresh } = this.#limits(!this.asClient);
    const options = {
      windowBits,
      chunkSize: windowBits < 15 ? 512 : 65_536,
      dictionary: this.#windows.peer,
      finishFlush,
    };
    const data = inflateRawSync(Buffer.concat([packed, Buffer.from([0, 0, 255, 255])]), options);
    if (!fresh) this.#slide('peer', data, windowBits);
    return data;
  }

  #read(chunk) {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    while (this.#size >= this.#needed) {
      const bytes = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
      this.#chunks = [bytes];
      const short = bytes[1] & 0x7f;
      const keyAt = short === 127 ? 10 : short === 126 ? 4 : 2;
      const start = keyAt + (bytes[1] & 0x80 ? 4 : 0);
      if (bytes.length < (this.#needed = start)) return;
      const length = short === 127 ? Number(bytes.readBigUInt64BE(2)) : short === 126 ? bytes.readUInt16BE(2) : short;
      if (bytes.length < (this.#needed = start + length)) return;
      assert.equal(start > keyAt, !this.asClient, 'a client masks, and a server does not');
      assert.equal(keyAt, length < 126 ? 2 : length < 65_536 ? 4 : 10, 'the length has its shortest form');
      assert.equal(bytes[0] & (this.agreed ? 0xb0 : 0xf0), 0x80, 'FIN is set, and no reserved bit is');
      const data = masked(bytes.subarray(start, start + length), bytes.subarray(keyAt, start));
      const compressed = Boolean(bytes[0] & 0x40);
      this.heard.push({ opcode: bytes[0] & 15, data: compressed ? this.#inflate(data) : data, compressed });
      this.#chunks = [bytes.subarray(start + length)];
      this.#size -= start + length;
      this.#needed = 2;
    }
  }
}

export function cut(bytes, size) {
  const count = Math.max(1, Math.ceil(bytes.length / size));
  return Array.from({ length: count }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
}
