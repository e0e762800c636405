// The server under soak, in a process of its own so that its heap and handles can be counted.
import { setImmediate } from 'node:timers/promises';
import { getHeapCodeStatistics } from 'node:v8';
import { journal, server, start, supervisor } from 'sockvisor';

const FILLER = Buffer.alloc(256 * 1024);

const handlerOf = (version) => ({
  version,
  init: () => ({ next: 0 }),
  migrate: ({ next }) => ({ next }),
  message(conn, text) {
    if (text === 'join') return conn.join('all') && conn.send('joined');
    if (text.startsWith('follow')) {
      const since = text.split(' ')[1];
      return conn.follow('all', { since }).then(({ complete, cursor }) => conn.send(`followed ${complete} ${cursor}`));
    }
    if (text === 'throw') throw new Error('planned');
    if (text === 'reject') return setImmediate().then(() => Promise.reject(new Error('planned')));
    if (text === 'stray rejection') return void setImmediate().then(() => Promise.reject(new Error('planned')));
    if (text === 'stray throw') return new Promise(() => setTimeout(() => JSON.parse('planned')));
    if (text === 'kill') return conn.app.ref(conn.path).kill();
    if (text === 'drown') while (conn.send(FILLER));
    // The count lives in the state, so a swap that lost the state would show too.
    const reply = () => conn.send(`e ${text} ${conn.state.next++}`);
    return conn.state.next % 4 ? reply() : setImmediate().then(reply);
  },
});

const spec = server({
  id: 'ws',
  port: 0,
  handler: handlerOf(0),
  listen: { backlog: 4096 },
  maxBuffered: 64 * 1024,
  closeTimeout: 2000,
  heartbeat: { interval: 2000, timeout: 8000 },
});
const children = [journal({ id: 'journal', rooms: ['all'], keepFor: 3_600_000 }), spec];
const app = await start(supervisor({ id: 'app', maxRestarts: 0, children }), { logger: false });
const ref = app.ref(spec);
let [version, broadcasts] = [0, 0];

export const address = () => ref.address();
export const swap = () => ref.swap(handlerOf(++version), { timeout: 60_000 });
export const broadcast = () => (app.publish('all', `b ${++broadcasts}`), broadcasts);

/** Once the last connection has gone. */
export async function atRest() {
  await Promise.all(ref.connections().map((each) => new Promise((resolve) => each.monitor(resolve))));
  const handles = () => process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind));
  for (const until = performance.now() + 5000; handles().length > 1 && performance.now() < until;) await setImmediate();
  for (let pass = 0; pass < 3; pass++) await setImmediate(globalThis.gc());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const { code_and_metadata_size: machineCode, bytecode_and_metadata_size: bytecode } = getHeapCodeStatistics();
  const code = machineCode + bytecode;
  return { heap: heapUsed + arrayBuffers, code, handles: handles().length, rooms: app.rooms().size };
}
