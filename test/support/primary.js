// `sockvisor run --nodes`, in real processes.
import { readFileSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { until } from './app.js';
import { workspace } from './cli.js';
import { connect } from './peers.js';

/** A handler that takes orders as JSON, and answers each but `say` with who it is. */
export const handlerFile = (version, more = '') => `
  import { defineHandler } from 'sockvisor';
  export const node = process.env.SOCKVISOR_NODE;
  export default defineHandler({
    version: ${version},
    init: () => ({ count: 0 }),
    open: (conn) => void conn.join('all'),
    async message(conn, text) {
      const order = JSON.parse(text);
      if ('say' in order) return void conn.publish('all', JSON.stringify({ said: order.say }));
      if (order.spin) (function spinForGood() { for (;;); })();
      if (order.crash) throw new Error('told to');
      if (order.print) for (let n = 0; n < order.times; n++) console.log(order.print);
      if (order.wait) await new Promise((resolve) => setTimeout(resolve, order.wait));
      const leader = order.leader && (await conn.app.ref('leader').call('who', { timeout: 300 }).catch(() => null));
      conn.send(JSON.stringify({ node, pid: process.pid, version: ${version}, count: ++conn.state.count, leader }));
    },
    ${more}
  });`;

export const appFile = (options = '', top = '') => `
  import { server, supervisor, worker } from 'sockvisor';
  import handler from './handler.js';
  ${top}
  export default supervisor({ id: 'app', children: [
    worker({ id: 'leader', name: 'leader', global: true, handler: { call: () => process.pid } }),
    server({ id: 'ws', name: 'ws', port: 0, metrics: true, handler, ${options} }),
  ] });`;

/** A process that has exited and not been reaped counts as gone. */
export function isAlive(pid) {
  try {
    return !/^\d+ \(.*\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** The pids that have logged anything. */
export const pidsIn = (lines) => [...new Set(lines.flatMap((line) => /"pid":(\d+)/.exec(line)?.[1] ?? []))].map(Number);

/** A peer with `order(fields)`, which gives the answer or else the close, `who` from its first answer, and `heard`, the room's messages so far. */
export async function visitor(t, url, options) {
  const peer = await connect(t, url, options);
  const answers = [];
  peer.heard = [];
  peer.on('message', (data) => {
    const message = JSON.parse(data);
    if ('said' in message) peer.heard.push(message.said);
    else answers.shift()?.(message);
  });
  peer.order = (fields = {}) =>
    Promise.race([peer.closed, new Promise((resolve) => (answers.push(resolve), peer.send(JSON.stringify(fields))))]);
  peer.say = (text) => peer.send(JSON.stringify({ say: text }));
  peer.hears = (text) => peer.messages.find((message) => message === JSON.stringify({ said: text }));
  peer.who = await peer.order();
  return peer;
}

/** Runs app.ts. `logged(fields)` waits for a line, and `peers()` gives a visitor on each node, in their order. */
export async function runNodes(t, { files, flags = [], nodes = 2, peerOptions } = {}) {
  const space = workspace(t, { 'app.ts': appFile(), 'handler.ts': handlerFile(1), ...files });
  const primary = await space.run('app.ts', '--nodes', `${nodes}`, ...flags);
  // A node that is stopped cannot notice that its primary has gone.
  t.after(() => pidsIn(primary.lines.items).forEach((pid) => isAlive(pid) && process.kill(pid, 'SIGKILL')));
  const has = (fields) => (line) => {
    const logged = line.startsWith('{') ? JSON.parse(line) : {};
    return Object.entries(fields).every(([key, value]) => logged[key] === value);
  };
  const visit = () => visitor(t, primary.url, peerOptions);
  async function peers() {
    const found = [];
    await until(async () => {
      const peer = await visit();
      if (found[peer.who.node - 1]) peer.terminate();
      else found[peer.who.node - 1] = peer;
      return Object.keys(found).length === nodes;
    });
    // Each node has told the broker of its member.
    await until(async () => {
      for (const peer of found) peer.say(`from ${peer.who.node}`);
      await Promise.all(found.map((peer) => peer.order()));
      return found.every(({ heard }) => new Set(heard).size === nodes);
    });
    for (const peer of found) peer.say(`last from ${peer.who.node}`);
    for (const peer of found) for (const { who } of found) await peer.hears(`last from ${who.node}`);
    for (const peer of found) peer.heard = [];
    return found;
  }
  return {
    ...space,
    primary,
    url: primary.url,
    port: primary.url && Number(new URL(primary.url).port),
    visit,
    peers,
    logs: (fields) => primary.lines.items.filter(has(fields)).map((line) => JSON.parse(line)),
    logged: async (fields) => JSON.parse(await primary.lines.find(has(fields))),
  };
}

/** Publishes 0, 1, 2 … at the pace of the peer's node. The function that ends it gives what all should have heard. */
export function chatter(peer) {
  const said = [];
  let going = true;
  const loop = (async () => {
    while (going) {
      peer.say(said.length);
      said.push(said.length);
      await peer.order({ wait: 2 });
    }
  })();
  return async () => ((going = false), await loop, said);
}

/** Connects again and again. The function that ends it gives who answered, and what went wrong. */
export function knocking(t, url, options) {
  const [answers, failures] = [[], []];
  let going = true;
  t.after(() => (going = false));
  const loops = [1, 2].map(async () => {
    while (going) {
      try {
        const peer = await connect(t, url, options);
        answers.push(await Promise.race([peer.ask('{"wait":5}').then(JSON.parse), peer.closed]));
        peer.terminate();
      } catch (error) {
        failures.push(error.message);
      }
      await pause(10);
    }
  });
  return async () => ((going = false), await Promise.all(loops), { answers, failures });
}
