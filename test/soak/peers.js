import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { WebSocket } from 'ws';
import { frame, HANDSHAKE } from '../support/peers.js';

/** A healthy connection. It throws at the first message that is lost, repeated or out of order. */
export class Witness {
  sent = 0;
  echoed = 0;
  broadcasts = 0;
  #broadcast;
  #leaving = false;

  async open(url) {
    this.socket = new WebSocket(url).on('close', (code) =>
      assert.ok(this.#leaving, `A healthy peer was closed: ${code}`),
    );
    await once(this.socket, 'open');
    this.socket.send('join');
    this.socket.on('message', (data) => this.#hear(...`${data}`.split(' ')));
    await once(this.socket, 'message');
    return this;
  }

  #hear(kind, number, count) {
    if (kind === 'e') assert.deepEqual([+number, +count], [this.echoed, this.echoed++]);
    if (kind !== 'b') return;
    assert.equal(+number, (this.#broadcast ?? number - 1) + 1);
    this.#broadcast = +number;
    this.broadcasts++;
  }

  /** A burst, and all its echoes. */
  async talk() {
    for (let n = 0; n < 3; n++) this.socket.send(`${this.sent++}`);
    while (this.echoed < this.sent) await once(this.socket, 'message');
  }

  /** `last` is the number of a broadcast that it must have had. */
  async close(last) {
    await this.talk();
    if (last) assert.equal(this.#broadcast, last);
    this.#leaving = true;
    this.socket.close();
    await once(this.socket, 'close');
  }
}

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
      socket.write(Buffer.concat([frame('join'), frame('half a frame').subarray(0, 9)]), () =>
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
