// Changes a server's handler, and the shape of its state, under a socket that stays open.
import { client, defineHandler, server, start, supervisor } from 'sockvisor';

const v1 = defineHandler({
  version: 1,
  init: () => ({ count: 0 }),
  message: (conn) => conn.send(`v1: message ${++conn.state.count}`),
});

const v2 = defineHandler({
  version: 2,
  init: () => ({ count: 0, bytes: 0 }),
  migrate: (old) => ({ ...(old as { count: number }), bytes: 0 }),
  message(conn, data) {
    conn.state.bytes += data.length;
    conn.send(`v2: message ${++conn.state.count}, ${conn.state.bytes} bytes since the swap`);
  },
});

const counter = server({ id: 'counter', port: 0, handler: v1 });
const app = await start(supervisor({ id: 'app', children: [counter] }), { logger: false });
const { url } = app.ref(counter).address();
const visitor = await app.ref('/app').startChild(client({ id: 'visitor', url, handler: {}, waitForOpen: true }));

console.log(await visitor.request('hello'));
await app.ref(counter).swap(v2);
console.log(await visitor.request('hello'));
await app.ref(counter).rollback();
console.log(await visitor.request('hello'));
await app.stop();
