import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Duplex } from 'node:stream';
import { urlToHttpOptions } from 'node:url';
import type { DialOptions } from '../public/dial-options.js';
import type { Offer } from '../wire/handshake.js';
import { mergeHeaders } from '../http/head.js';
import type { Destination } from './destination.js';
import { dialError, DialError, type Refusal } from './dial-error.js';
import { proxyFor, tunnelAgent } from './proxy.js';
import { reasonIn } from './refusal-reason.js';
import { tlsOptionsFor } from './tls-options.js';

/** A server's yes, before its headers have been checked. */
export interface Switched {
  readonly socket: Duplex;
  readonly head: Buffer;
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly address: string;
  readonly httpVersion: '1.1' | '2';
}

const MAX_BODY = 4096;
/** A refusal's status is worth more than the rest of a body that is slow to come. */
const BODY_TIMEOUT_MS = 250;

/** The start of a refusal's body. It never rejects. */
export function readBody(body: NodeJS.ReadableStream): Promise<string> {
  return new Promise((resolve) => {
    let read = Buffer.alloc(0);
    const finish = (): void => {
      clearTimeout(timer);
      resolve(read.toString('utf8', 0, MAX_BODY));
    };
    const timer = setTimeout(finish, BODY_TIMEOUT_MS);
    body.on('end', finish).on('error', finish).on('close', finish);
    body.on('data', (chunk: Buffer) => {
      if (read.length < MAX_BODY) read = Buffer.concat([read, chunk]);
      if (read.length >= MAX_BODY) finish();
    });
  });
}

/** One HTTP/1.1 upgrade request. Aborting `signal` destroys all that it has opened. */
export async function upgradeOverHttp1(
  options: DialOptions,
  destination: Destination,
  offer: Offer,
  signal: AbortSignal,
): Promise<Switched | Refusal> {
  const { url } = destination;
  const secure = url.protocol === 'wss:';
  const proxy = destination.agent ? undefined : proxyFor(options, url);
  const agent = proxy ? tunnelAgent(proxy, options, destination, signal) : destination.agent;
  const { hostname, port, path } = urlToHttpOptions(url);
  signal.throwIfAborted();

  return new Promise((resolve, reject) => {
    const request = (secure ? httpsRequest : httpRequest)({
      ...options.net,
      ...(secure && tlsOptionsFor(destination)),
      protocol: secure ? 'https:' : 'http:',
      hostname,
      port: port ?? (secure ? 443 : 80),
      defaultPort: secure ? 443 : 80,
      path,
      socketPath: destination.socketPath,
      agent: agent ?? false,
      headers: mergeHeaders(destination.headers, offer.http1Headers),
    });
    signal.addEventListener('abort', () => request.destroy(), { once: true });
    let tunnel: number | undefined;
    request.on('proxyConnect', ({ statusCode }: { statusCode: number }) => (tunnel = statusCode));
    request.on('error', (error) =>
      reject(dialError(error, proxy && tunnel === undefined ? `the proxy at ${proxy.host}: ` : '')),
    );
    request.on('response', (response: IncomingMessage) => {
      void readBody(response).then((body) => {
        const refusal = {
          status: response.statusCode ?? 0,
          statusText: response.statusMessage,
          headers: response.headers,
          body,
        };
        request.destroy();
        if (tunnel === undefined || tunnel === 200) return resolve(refusal);
        const reason = reasonIn(refusal, destination);
        reject(new DialError('proxy', `the proxy answered ${refusal.status}${reason && ` (${reason})`}`, { refusal }));
      });
    });
    request.on('upgrade', ({ headers }, socket, head) => {
      socket.on('error', () => socket.destroy()).setTimeout(0);
      socket.setNoDelay();
      resolve({ socket, head, status: 101, headers, address: socket.remoteAddress ?? '', httpVersion: '1.1' });
    });
    request.end();
  });
}
