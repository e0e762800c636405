// A room with a journal, or with none, for the rows on the journal.
import { journal, server, start, supervisor } from '../../dist/src/index.js';
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { Hub } from '../../dist/src/nodes/broker/hub.js';
import { serveStores } from '../../dist/src/nodes/broker/stores.js';

let app;

export async function hub() {
  const opened = await Hub.open({ answer: serveStores((channel, data) => opened.publish(channel, data)) });
  return opened.path;
}

/** Its peers follow from the cursor in their path, or with `plain` join a room that no journal keeps. */
export async function listen({ plain, store, url } = {}) {
  const room = plain ? 'plain' : 'kept';
  const handler = {
    open: (conn) => (plain ? conn.join(room) : conn.follow(room, { since: conn.upgrade.url.slice(1) || undefined })),
    message: (conn, text) => conn.publish(room, text),
  };
  const spec = server({ id: 'ws', port: 0, listen: { backlog: 8192 }, handler });
  const adapter = store && store !== 'primary' && (await import(`../../dist/src/cluster/brokers/${store}.js`))[store];
  const broker = store && (adapter ? adapter({ url }) : embedded(url));
  app = await start(supervisor({ id: 'app', children: [journal({ id: 'j', name: 'j', rooms: ['kept*'] }), spec] }), {
    broker,
    logger: false,
  });
  return app.ref(spec).address().port;
}

export const fill = (count) => Promise.all(Array.from({ length: count }, () => app.append('kept', 'x'.repeat(64))));
export const reads = async () => (await app.ref('j').status()).state.reads;

/** Appends a second, with that many in flight, spread over that many rooms. */
export async function appendRate(ms, inFlight, rooms) {
  const began = performance.now();
  let count = 0;
  const lane = async (_, at) => {
    for (; performance.now() - began < ms; count++) await app.append(`kept${at % rooms}`, 'x'.repeat(64));
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return (count * 1000) / (performance.now() - began);
}
