import { request, type IncomingMessage, type RequestOptions } from 'node:http';
import type { Duplex } from 'node:stream';
import { SockvisorError } from '../base/errors.js';
import { readBody } from '../client/http1.js';
import { clientHandshake, type Agreement } from '../wire/frames/handshake.js';
import { mergeHeaders } from '../http/head.js';
import type { PeerOptions } from './peer.js';

/** Opens a WebSocket on the socket. A refusal rejects with `DIAL_FAILED`, whose `cause` is the response. */
export function upgradeAsClient(
  socket: Duplex,
  { path = '/', headers, protocols }: PeerOptions<unknown>,
): Promise<Agreement> {
  const handshake = clientHandshake({ protocols });
  const createConnection = (() => socket) as RequestOptions['createConnection'];
  return new Promise<IncomingMessage>((resolve, reject) => {
    request({
      path,
      createConnection,
      headers: mergeHeaders({ Host: 'localhost' }, headers, handshake.headers),
    })
      .on('error', reject)
      .on('upgrade', (response, _, head) => (socket.pause().unshift(head), resolve(response)))
      .on('response', async (response) => {
        const cause = { status: response.statusCode, headers: response.headers, body: await readBody(response) };
        socket.destroy();
        reject(new SockvisorError('DIAL_FAILED', `The server answered ${cause.status}.`, { cause }));
      })
      .end();
  }).then((response) => handshake.confirm(response));
}
