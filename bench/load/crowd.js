// The load: a crowd of raw sockets, in a process of its own. Each run ends only when every reply has come.
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { percentile } from '../harness/rounds.js';
import { BINARY, clientFrame, DIALECTS, messageOf, repeat, serverFrame, TEXT } from './frames.js';
import { RawSocket } from './raw-socket.js';

/** Handshakes in progress at once: well below any listen backlog. */
const LANES = 50;

let members = [];
let dialect;
let stopAt = 0;

async function inLanes(count, step) {
  let next = 0;
  const lane = async () => {
    while (next < count) await step(next++);
  };
  await Promise.all(Array.from({ length: LANES }, lane));
}

function script({ size = 64, burst = 1, json, binary }) {
  const [payload, opcode] = [dialect.wrap(messageOf(size, json)), binary ? BINARY : TEXT];
  return {
    burst,
    request: repeat(clientFrame(payload, opcode), burst),
    reply: repeat(serverFrame(payload, opcode), burst),
  };
}

/** Gives `run` a function that records the time since a send. Latencies are in milliseconds. */
async function timed(ms, burst, run) {
  const latencies = [];
  const began = performance.now();
  stopAt = began + ms;
  await run((sentAt) => latencies.push(performance.now() - sentAt));
  return {
    messages: latencies.length * burst,
    seconds: (performance.now() - began) / 1000,
    p50: percentile(latencies, 0.5),
    p99: percentile(latencies, 0.99),
  };
}

export async function connect(target, count) {
  dialect = DIALECTS[target.dialect];
  await inLanes(count, async () => members.push(await new RawSocket().open(target)));
}

export async function disconnect() {
  await inLanes(members.length, (index) => members[index].close());
  members = [];
}

/** From now on the server may close them. */
export function release() {
  for (const member of members) member.release();
  members = [];
}

/** Ends the run in progress early. */
export function stop() {
  stopAt = 0;
}

/** Every member sends a burst, and its next as soon as that has come back. */
export function echo(ms, shape = {}) {
  const { burst, request, reply } = script(shape);
  const converse = (member, record) =>
    new Promise((resolve) => {
      let sentAt;
      const send = () => {
        sentAt = performance.now();
        member.socket.write(request);
      };
      member.expect(reply, () => {
        record(sentAt);
        if (performance.now() < stopAt) send();
        else resolve();
      });
      send();
    });
  return timed(ms, burst, (record) => Promise.all(members.map((member) => converse(member, record))));
}

/** One member sends a burst, and its next as soon as every member has had it. */
export function room(ms, shape = {}) {
  const { burst, request, reply } = script(shape);
  return timed(ms, burst, async (record) => {
    let sentAt, waiting, reachedAll;
    const heard = () => {
      record(sentAt);
      if (--waiting === 0) reachedAll();
    };
    for (const member of members) member.expect(reply, heard);
    do {
      waiting = members.length;
      sentAt = performance.now();
      members[0].socket.write(request);
      await new Promise((resolve) => (reachedAll = resolve));
    } while (performance.now() < stopAt);
  });
}

/** One member sends a message every `interval` milliseconds, without waiting for the others to get it. */
export function tick(ms, interval) {
  const { request, reply } = script({});
  return timed(ms, 1, async (record) => {
    const sentAt = [];
    let waiting = 0;
    let reachedAll;
    for (const member of members) {
      let heard = 0;
      member.expect(reply, () => {
        record(sentAt[heard++]);
        if (--waiting === 0) reachedAll?.();
      });
    }
    for (; performance.now() < stopAt; await setTimeout(interval)) {
      waiting += members.length;
      sentAt.push(performance.now());
      members[0].socket.write(request);
    }
    if (waiting > 0) await new Promise((resolve) => (reachedAll = resolve));
  });
}

/** Resolves once a run that was just begun has had time to get going. */
export const underWay = () => setTimeout(300);

/** Every member gets one message. */
export function hear() {
  const { reply } = script({});
  return Promise.all(members.map((member) => new Promise((resolve) => member.expect(reply, resolve)))).then(() => {});
}

/** Every member has one message echoed, a few at a time. */
export async function greet() {
  const { request, reply } = script({});
  await inLanes(members.length, (index) => {
    members[index].socket.write(request);
    return new Promise((resolve) => members[index].expect(reply, resolve));
  });
}

/** The first member sends as fast as the server reads, until `stop`. */
export async function flood() {
  const { burst, request, reply } = script({ burst: 1024 });
  const [member] = members;
  let sent = 0;
  let answered = 0;
  let caughtUp;
  member.expect(reply, () => ++answered === sent && caughtUp?.());
  for (stopAt = Infinity; stopAt > 0; await new Promise(setImmediate)) {
    sent++;
    if (!member.socket.write(request)) await once(member.socket, 'drain');
  }
  if (answered < sent) await new Promise((resolve) => (caughtUp = resolve));
  return { messages: sent * burst };
}
