import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const uws = require('@trufflesuite/uws-js-unofficial');

// Without a binary for this Node, the package falls back to ws, and the comparison would be a lie.
if (!Object.entries(require.cache).some(([path, module]) => path.endsWith('.node') && module.exports === uws)) {
  throw new Error(
    `uWebSockets.js has no native binary for Node ${process.version}. Use Node 20, or pass --without uws.`,
  );
}

const handlers = {
  echo: () => ({ message: (socket, data, binary) => socket.send(data, binary) }),
  room: (app) => ({
    open: (socket) => socket.subscribe('all'),
    message: (socket, data, binary) => app.publish('all', data, binary),
  }),
  json: () => ({
    message(socket, data) {
      const { id, text } = JSON.parse(Buffer.from(data).toString());
      socket.send(JSON.stringify({ id, text }));
    },
  }),
  async: () => ({
    open: (socket) => (socket.open = true),
    close: (socket) => (socket.open = false),
    // The data is only lent until the first await, and a send after the close throws.
    async message(socket, data, binary) {
      const copy = await Promise.resolve(data.slice(0));
      if (socket.open) socket.send(copy, binary);
    },
  }),
};

export function listen(behaviour, tls) {
  const app = tls ? uws.SSLApp({ key_file_name: tls.keyFile, cert_file_name: tls.certFile }) : uws.App();
  // Its defaults would refuse the larger messages here, and drop replies to a peer that is behind.
  app.ws('/*', { maxPayloadLength: 2 ** 21, maxBackpressure: 2 ** 25, ...handlers[behaviour](app) });
  return new Promise((resolve, reject) => {
    app.listen('127.0.0.1', 0, (socket) =>
      socket ? resolve(uws.us_socket_local_port(socket)) : reject(new Error('It could not listen.')),
    );
  });
}
