// Declares a tree, crashes a part of it, and shows what its supervisor does.
import { client, server, start, supervisor, worker } from 'sockvisor';

const store = worker({
  id: 'store',
  name: 'store',
  handler: {
    init: () => ({ hits: 0 }),
    call(self, request: 'hit' | 'break') {
      if (request === 'break') throw new Error('broken on purpose');
      return ++self.state.hits;
    },
  },
});

const api = server({
  id: 'api',
  port: 0,
  handler: { message: async (conn) => conn.send(`hit ${await conn.app.ref(store).call('hit')}`) },
});

// The server needs the store, so under rest_for_one it restarts whenever the store does.
const app = await start(supervisor({ id: 'app', strategy: 'rest_for_one', children: [store, api] }), { logger: false });

const visitor = await start(
  client({ id: 'visitor', url: app.ref(api).address().url, handler: {}, queue: { max: 10 } }),
  { logger: false },
);
console.log(await visitor.ref('/visitor').request('hello'));
console.log(await visitor.ref('/visitor').request('hello'));

const reopened = new Promise((resolve) => visitor.ref('/visitor').trace(resolve, { types: ['open'] }));
await app
  .ref(store)
  .call('break')
  .catch((error: Error) => console.log(error.message));
await reopened;
console.log(await visitor.ref('/visitor').request('hello'), 'after the restart');
for (const { path, phase, restarts } of app.tree().children) console.log(path, phase, `restarts: ${restarts}`);

await visitor.stop();
await app.stop();
