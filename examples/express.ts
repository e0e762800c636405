// WebSockets at /live on an Express server, whose POST route publishes to them.
import { once } from 'node:events';
import express from 'express';
import { server, start } from 'sockvisor';

const web = express();
const http = web.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
await once(http, 'listening');

const live = server({ id: 'live', server: http, path: '/live', handler: { open: (conn) => conn.join('news') } });
const app = await start(live);
web.post('/news', express.json(), (request, response) => {
  response.json({ reached: app.publish('news', request.body ?? null) });
});

console.log(app.ref(live).address().url);
process.once('SIGTERM', () => void app.stop().then(() => http.close()));
