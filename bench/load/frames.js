import { Sender } from 'ws';

export const TEXT = 0x1;
export const BINARY = 0x2;
export const CLOSE = 0x8;
export const PING = 0x9;
export const PONG = 0xa;

const frame = (payload, opcode, mask) => Buffer.concat(Sender.frame(Buffer.from(payload), { opcode, mask, fin: true }));

export const clientFrame = (payload, opcode = TEXT) => frame(payload, opcode, true);
export const serverFrame = (payload, opcode = TEXT) => frame(payload, opcode, false);
export const repeat = (bytes, times) => Buffer.alloc(bytes.length * times, bytes);

/** How to reach a server, and how it wants a message of text or JSON. */
export const DIALECTS = {
  plain: {
    path: '/',
    wrap: (message) => (typeof message === 'string' ? message : JSON.stringify(message)),
  },
  socketio: {
    path: '/socket.io/?EIO=4&transport=websocket',
    // Engine.IO opens, the client asks for the main namespace, and Socket.IO confirms.
    greeting: { after: '"maxPayload"', send: '40', until: '40{"sid"' },
    wrap: (message) => `42${JSON.stringify(['m', message])}`,
  },
};

/** A message that is `size` bytes long as plain text, or as JSON. */
export function messageOf(size, json) {
  const text = (length) => ''.padEnd(length, 'The quick brown fox jumps over the lazy dog. ');
  return json ? { id: 1, text: text(size - '{"id":1,"text":""}'.length) } : text(size);
}
