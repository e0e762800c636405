// Each peer's module exports `listen(behaviour, tls, broker)`, which resolves with its port. The behaviours are:
//   echo   sends each message back
//   room   sends each message to every connection
//   json   parses each message, and answers with { id, text } from it
//   async  awaits a promise, then sends the message back
export const PEERS = { sockvisor: 'sockvisor', ws: 'ws', socketio: 'Socket.IO', uws: 'uWebSockets.js' };

/** Starts a peer's server. Returns its process, and the target to give the load. */
export async function serve(spawn, peer, behaviour, tls, broker) {
  const server = spawn(new URL(`${peer}.js`, import.meta.url));
  const port = await server.listen(behaviour, tls, broker);
  return { server, target: { port, ca: tls?.cert, dialect: peer === 'socketio' ? 'socketio' : 'plain' } };
}
