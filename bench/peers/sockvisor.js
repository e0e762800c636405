import { client, json, server, start } from '../../dist/src/index.js';

const handlers = {
  echo: { message: (conn, text) => conn.send(text) },
  room: { open: (conn) => conn.join('all'), message: (conn, text) => conn.publish('all', text) },
  json: { codec: json(), message: (conn, { id, text }) => conn.send({ id, text }) },
  async: { message: async (conn, text) => conn.send(await Promise.resolve(text)) },
};

export async function listen(behaviour, tls, broker) {
  const spec = server({
    id: 'bench',
    port: 0,
    handler: handlers[behaviour],
    tls: tls && { key: tls.key, cert: tls.cert },
  });
  const adapter = broker && (await import(`../../dist/src/cluster/brokers/${broker.name}.js`))[broker.name];
  return (await start(spec, broker && { broker: adapter({ url: broker.url }), logger: false })).ref(spec).address()
    .port;
}

/** The same server, with options for `start` and for its spec. */
export async function listenWith(behaviour, options, specOptions) {
  const spec = server({ id: 'bench', port: 0, handler: handlers[behaviour], ...specOptions });
  return (await start(spec, options)).ref(spec).address().port;
}

/** Reads a feed to its end, and returns how many characters came. */
export async function follow(url) {
  let characters = 0;
  const handler = { message: (conn, text) => (characters += text.length) };
  const app = await start(client({ id: 'feed', url, handler, reconnect: false }), { logger: false });
  await app.done;
  return characters;
}
