// Traces a live connection to the terminal, and a server's large messages to a function.
import { client, server, start, supervisor } from 'sockvisor';

const echo = server({ id: 'echo', port: 0, handler: { message: (conn, data) => conn.send(data) } });
const app = await start(supervisor({ id: 'app', children: [echo] }), { logger: false });
const feed = await app.ref('/app').startChild(client({ id: 'feed', url: app.ref(echo).address().url, handler: {} }));

const untrace = feed.trace();
app.ref(echo).trace((event) => console.log('a large message came to', event.path), {
  where: (event) => event.type === 'in' && event.size > 1000,
});

await feed.opened();
await feed.request('hello');
await feed.request(Buffer.alloc(2000));
untrace();
await app.stop();
