// Nodes in this process, each with a member of some rooms and a bid for one global child.
import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { worker } from 'sockvisor';
import { boot, recorder, until } from './app.js';

export const ROOMS = Array.from({ length: 12 }, (_, n) => `room${n}`);

export async function member(t, broker, { rooms = ROOMS, init } = {}) {
  const node = { heard: recorder(), runs: false, starts: 0 };
  const ear = {
    init: (self) => rooms.forEach((room) => self.join(room)),
    info: (_, data, room) => node.heard.push([room, data]),
  };
  const job = {
    init(self) {
      init?.();
      Object.assign(node, { runs: true, starts: node.starts + 1 });
      self.signal.addEventListener('abort', () => (node.runs = false));
    },
  };
  const children = [
    worker({ id: 'ear', handler: ear }),
    worker({ id: 'job', name: 'job', global: true, handler: job }),
  ];
  Object.assign(node, await boot(t, children, { broker }));
  node.link = async () => (await node.app.ref('$broker').status()).state;
  node.said = (pattern) => node.logs.find(({ msg }) => pattern.test(msg));
  return node;
}

/** Publishes until each node has heard each other in every room. */
export async function roomsFlow(nodes) {
  const mark = String(Math.random());
  const hasAll = ({ heard }) =>
    new Set(heard.items.filter(([, data]) => String(data).startsWith(mark)).map(String)).size ===
    nodes.length * ROOMS.length;
  await until(async () => {
    nodes.forEach(({ app }, at) => ROOMS.forEach((room) => app.publish(room, `${mark} ${at}`)));
    await pause(50);
    return nodes.every(hasAll);
  }, 40_000);
}

export async function oneRuns(nodes) {
  await until(() => pause(20).then(() => nodes.some(({ runs }) => runs)), 40_000);
  assert.equal(nodes.filter(({ runs }) => runs).length, 1);
  return nodes.find(({ runs }) => runs);
}
