// A server with default limits, for hostile peers. It prints its port.
import { json, server, start } from 'sockvisor';

const handler = {
  codec: json(),
  message(conn, message) {
    if (message === 'stick') return new Promise(() => {});
    if (Array.isArray(message.rooms)) for (const room of message.rooms) conn.join(room);
    else conn.send(message);
  },
};
const spec = server({ id: 'ws', port: 0, handler, compression: true, handshakeTimeout: 1000 });
console.log((await start(spec, { logger: false })).ref(spec).address().port);
