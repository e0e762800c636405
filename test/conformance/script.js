// The words that cases are written in. A case is `{ id, run(tester) }`, with `deflate` where it needs compression.
import assert from 'node:assert/strict';
import { BINARY, CLOSE, CONTINUATION, cut, PING, PONG, TEXT } from './tester.js';

export const frame = (opcode, data = '', more = {}) => ({ opcode, data: Buffer.from(data), ...more });
export const [text, binary, ping, pong, rest] = [TEXT, BINARY, PING, PONG, CONTINUATION].map(
  (opcode) => (data, more) => frame(opcode, data, more),
);
export const MORE = { fin: false };
export const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');
export const close = (code, reason = '') => frame(CLOSE, [code >> 8, code & 255, ...Buffer.from(reason)]);

export function fragments({ opcode, data, rsv }, size) {
  return cut(data, size).map((part, at, { length }) => ({
    opcode: at === 0 ? opcode : CONTINUATION,
    data: part,
    fin: at === length - 1,
    rsv: at === 0 ? rsv : 0,
  }));
}

export async function hears(tester, replies) {
  for (const { opcode, data } of replies) {
    const heard = await tester.heard.next();
    assert.equal(
      heard.opcode,
      opcode,
      `expected opcode ${opcode}, heard ${heard.opcode}: ${heard.data?.subarray(0, 60)}`,
    );
    assert.ok(heard.data.equals(data), `the reply of ${heard.data.length} bytes differs`);
  }
}

/** A Close frame with one of these codes is next, then nothing. A server must be the one to end the TCP connection. */
export async function closes(tester, ...codes) {
  const { opcode, data } = await tester.heard.next();
  assert.equal(opcode, CLOSE);
  const code = data.length === 0 ? 1005 : data.readUInt16BE(0);
  assert.ok(codes.includes(code), `closed with ${code}, not ${codes}`);
  if (!tester.asClient) tester.socket.end();
  assert.deepEqual(await tester.heard.next(), { ended: true });
}

export async function finish(tester) {
  await tester.send([close(1000)]);
  await closes(tester, 1000);
}

export const echoes =
  (frames, replies = frames, delivery) =>
  async (tester) => {
    await tester.send(frames, delivery);
    await hears(tester, replies);
    await finish(tester);
  };

export const ends =
  (code, frames, replies = [], delivery) =>
  async (tester) => {
    await tester.send(frames, delivery);
    await hears(tester, replies);
    await closes(tester, ...[code].flat());
  };

export const section = (prefix, runs, more) => runs.map((run, at) => ({ id: `${prefix}.${at + 1}`, run, ...more }));
export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
