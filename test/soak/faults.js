import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { frame, HANDSHAKE } from '../support/peers.js';

async function raw(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.write(HANDSHAKE);
  assert.match(`${(await once(socket, 'data'))[0]}`, /^HTTP\/1.1 101/);
  return socket;
}

const gone = (socket) => new Promise((resolve) => socket.on('close', resolve));

const closedWith = (code, bytes) => async (port) => {
  const socket = await raw(port);
  socket.write(bytes);
  for await (const chunk of socket) {
    const at = chunk.indexOf(0x88);
    if (at >= 0) return assert.equal(chunk.readUInt16BE(at + 2), code);
  }
  assert.fail(`No close with ${code} came.`);
};

let resets = 0;

/** Each takes the port, and has a share of every 1,000 faults. A `lingers` one waits for the server's timers. */
export const FAULTS = {
  throw: { share: 100, run: closedWith(1011, frame('throw')) },
  'stray rejection': { share: 75, run: closedWith(1011, frame('stray rejection')) },
  'stray throw': { share: 75, run: closedWith(1011, frame('stray throw')) },
  reject: { share: 100, run: closedWith(1011, frame('reject')) },
  kill: { share: 200, run: closedWith(1011, frame('kill')) },
  'bad frame': { share: 110, run: closedWith(1002, frame('x', { opcode: 5 })) },
  'bad text': { share: 100, run: closedWith(1007, frame([0xff])) },
  reset: {
    share: 200,
    async run(port) {
      const socket = await raw(port);
      socket.write(Buffer.concat([frame(resets++ % 2 ? 'join' : 'follow'), frame('half a frame').subarray(0, 9)]), () =>
        socket.resetAndDestroy(),
      );
      await gone(socket);
    },
  },
  'half-open link': { share: 25, lingers: true, run: async (port) => gone((await raw(port)).resume()) },
  'slow reader': {
    share: 5,
    lingers: true,
    async run(port) {
      const socket = (await raw(port)).pause();
      socket.write(frame('drown'));
      // It never reads, so only a write shows that the server has hung up.
      const probe = setInterval(() => socket.write(frame('', { opcode: 10 })), 200);
      await gone(socket).finally(() => clearInterval(probe));
    },
  },
  swap: { share: 10, run: (_, subject) => subject.swap() },
};
