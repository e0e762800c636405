// A server with default limits on size and backlog, for hostile peers. It prints its port.
import { json, server, start } from 'sockvisor';

const handler = {
  codec: json(),
  message(conn, message) {
    if (message === 'stick') return new Promise(() => {});
    if (Array.isArray(message.rooms)) for (const room of message.rooms) conn.join(room);
    else conn.send(message);
  },
};
// A peer reads why it was closed only once its flood is over, however long that takes. A close deadline that fell
// first would reset the socket, and the Close frame would be lost.
const closeTimeout = 2 ** 31 - 1;
const spec = server({ id: 'ws', port: 0, handler, compression: true, handshakeTimeout: 1000, closeTimeout });
console.log((await start(spec, { logger: false })).ref(spec).address().port);
