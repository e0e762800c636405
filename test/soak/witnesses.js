// The healthy peers. Each throws at the first message that is lost, repeated or out of order.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { WebSocket } from 'ws';

/** A member of the room. */
export class Witness {
  echoed = 0;
  broadcasts = 0;
  #sent = 0;
  #broadcast;
  #leaving = false;
  #admitted;

  async open(url, request = 'join') {
    [this.#sent, this.echoed, this.broadcasts, this.#leaving] = [0, 0, 0, false];
    this.socket = new WebSocket(url).on('close', (code) =>
      assert.ok(this.#leaving, `A healthy peer was closed: ${code}`),
    );
    await once(this.socket, 'open');
    this.socket.on('message', (data) => this.hear(`${data}`)).send(request);
    await new Promise((resolve) => (this.#admitted = resolve));
    return this;
  }

  hear(text) {
    const [kind, number, count] = text.split(' ');
    if (kind === 'e') return assert.deepEqual([+number, +count], [this.echoed, this.echoed++]);
    if (kind !== 'b') return this.#admitted();
    assert.equal(+number, (this.#broadcast ?? number - 1) + 1);
    this.#broadcast = +number;
    this.broadcasts++;
  }

  /** A burst, and all its echoes. */
  async talk() {
    for (let n = 0; n < 3; n++) this.socket.send(`${this.#sent++}`);
    while (this.echoed < this.#sent) await once(this.socket, 'message');
  }

  /** `last` is the number of a broadcast that it must get. */
  async close(last) {
    await this.talk();
    if (last) await this.reach(last);
    this.#leaving = true;
    this.hangUp();
    await once(this.socket, 'close');
  }

  async reach(last) {
    assert.equal(this.#broadcast, last);
  }

  hangUp() {
    this.socket.close();
  }
}

/** It follows the room's journal. It drops its link with no goodbye, and its next must go on where that one ended. */
export class Follower extends Witness {
  #cursor;
  #latest;

  open(url) {
    return super.open(url, this.#cursor ? `follow ${this.#cursor}` : 'follow');
  }

  hear(text) {
    if (text.startsWith('followed')) {
      const [, complete, cursor] = text.split(' ');
      assert.equal(complete, 'true');
      this.#cursor ??= cursor;
    }
    if (!text.startsWith('{')) return super.hear(text);
    const { cursor, data, gap } = JSON.parse(text);
    assert.ok(!gap, 'A follower got a gap.');
    [this.#cursor, this.#latest] = [cursor, data];
    super.hear(data);
  }

  /** An echo may overtake what is being replayed. */
  async reach(last) {
    const signal = AbortSignal.timeout(30_000);
    while (this.#latest !== `b ${last}`) await once(this.socket, 'message', { signal });
  }

  hangUp() {
    this.socket.terminate();
  }
}
