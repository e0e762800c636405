// WebSockets at /live on a Fastify server, whose POST route publishes to them.
import Fastify from 'fastify';
import { server, start } from 'sockvisor';

const web = Fastify();
const live = server({ id: 'live', server: web.server, path: '/live', handler: { open: (conn) => conn.join('news') } });
const app = await start(live);

web.post('/news', (request) => ({ reached: app.publish('news', request.body ?? null) }));
web.addHook('preClose', () => app.stop());
await web.listen({ port: Number(process.env.PORT ?? 3000), host: '127.0.0.1' });

console.log(app.ref(live).address().url);
process.once('SIGTERM', () => void web.close());
