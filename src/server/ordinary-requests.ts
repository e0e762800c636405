// Once an HTTP server has an 'upgrade' listener, Node gives that every request that offers any upgrade. Those that
// offer another protocol, as `curl --http2` does, must still reach the 'request' listeners (RFC 9110 §7.8).
import type { IncomingMessage, Server as HttpServer } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { declineUpgrades } from '../base/node-internals.js';
import { hasToken } from '../http/head.js';

const prepared = new WeakSet<Socket>();

export function wantsWebSocket({ headers }: IncomingMessage): boolean {
  return hasToken(headers.upgrade, 'websocket');
}

const connectionEventOf = (server: HttpServer): string =>
  server instanceof TlsServer ? 'secureConnection' : 'connection';

/** Keeps the requests that are `ordinary` from the 'upgrade' listeners. Returns the function that undoes this. */
export function leaveOrdinaryRequests(server: HttpServer, ordinary: (request: IncomingMessage) => boolean): () => void {
  const modern = server as { shouldUpgradeCallback?: (request: IncomingMessage) => boolean };
  const theirs = modern.shouldUpgradeCallback;
  if (theirs) {
    const ours = (modern.shouldUpgradeCallback = (request) => !ordinary(request) && theirs.call(server, request));
    return () => void (modern.shouldUpgradeCallback === ours && (modern.shouldUpgradeCallback = theirs));
  }
  // Before Node 22.21 there is no such hook.
  const prepare = (socket: Socket): unknown => declineUpgrades(socket, ordinary) && prepared.add(socket);
  server.on(connectionEventOf(server), prepare);
  return () => void server.off(connectionEventOf(server), prepare);
}

/** For a socket that is older than the above: has the server read the request again. Says whether it could. */
export function readAgain(server: HttpServer, request: IncomingMessage, socket: Socket, head: Buffer): boolean {
  if (prepared.has(socket)) return false;
  const { method, url, httpVersion, rawHeaders } = request;
  const lines = rawHeaders.map((part, index) => (index % 2 ? `${part}\r\n` : `${part}: `)).join('');
  prepared.add(socket);
  socket.unshift(Buffer.concat([Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines}\r\n`, 'latin1'), head]));
  server.emit(connectionEventOf(server), socket);
  return true;
}
