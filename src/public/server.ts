import http from 'node:http';
import type { IncomingMessage, Server as HttpServer, ServerOptions as HttpOptions, ServerResponse } from 'node:http';
import { Server as NetServer, type AddressInfo, type ListenOptions } from 'node:net';
import type { TlsOptions } from 'node:tls';
import dependencies from '../base/dependencies.cjs';
import { orNothing } from '../base/errors.js';
import {
  boolean,
  callable,
  delay,
  integer,
  interval,
  is,
  limit,
  listOf,
  object,
  or,
  orFunction,
  shape,
  string,
  type Check,
  type Checks,
} from '../base/options.js';
import { NO_HTTP2 } from '../base/platform.js';
import { specChecks, type SpecOptions } from '../process/spec.js';
import type { RawMessage } from '../wire/codec.js';
import { tlsProblem } from '../http/pem.js';
import { patternProblem } from '../http/request-path.js';
import type { UpgradeRequest } from './authentication.js';
import { connectionChecks, type ConnectionOptions } from './connection-options.js';
import { serverRemedies } from './foreign-options.js';
import { checkHandler, type Handler } from './handler.js';

/** Exactly these origins (`https://app.example`, `file://`), any (`'*'`), or those that a function accepts. */
export type Origins = readonly string[] | '*' | ((origin: string) => boolean);

/** Where a server listens. On a Unix socket, `address` is its path and `port` is 0. */
export interface ServerAddress extends AddressInfo {
  /** What a client on this machine would dial. */
  url: string;
}

/** Where and how a server listens. Set exactly one of `port`, `socketPath` and `server`. */
export interface ListenerOptions {
  /** 0 takes any free port, and keeps it across restarts. */
  port?: number;
  /** Default `127.0.0.1`. Use `0.0.0.0` or `::` to be reachable from other machines. */
  host?: string;
  /** A Unix socket, or a named pipe on Windows. */
  socketPath?: string;
  /** Your own `http` or `https` server. Only its upgrades to `path` are taken, and it is never closed. */
  server?: HttpServer;
  /** The path to accept, such as `/live`, `/rooms/:id` or `/files/*`. Any by default. */
  path?: string;
  /** Serves wss. Passed to Node's TLS server. */
  tls?: TlsOptions;
  /** With `tls`: takes HTTP/2 (RFC 8441) beside HTTP/1.1. `onRequest` then gets Node's compatibility objects. */
  http2?: boolean;
  /** Passed to Node's HTTP server. */
  http?: HttpOptions;
  /** Passed to `listen`: `backlog`, `ipv6Only` and the like. */
  listen?: Omit<ListenOptions, 'port' | 'host' | 'path' | 'signal'>;
  /** Lets several processes listen on one port. Needs Node 22.12 or later. */
  reusePort?: boolean;
  /** The path that answers 200, or 503 while draining. Default `/health`. */
  health?: string | false;
  /** The path that answers 200, or 503 while the node is draining or its broker is unusable. None by default. */
  ready?: string | false;
  /** Serves Prometheus metrics at `/metrics`, or at this path. Needs prom-client. */
  metrics?: string | boolean;
  /** Answers every other HTTP request. */
  onRequest?: (request: IncomingMessage, response: ServerResponse) => unknown;
}

/** Who may connect to a server, and how it lets them go. */
export interface AdmissionOptions {
  /** Past it, 503. Default 65,536. */
  maxConnections?: number;
  /** Past it, 429. No limit by default. */
  maxConnectionsPerAddress?: number;
  /** Joining more rooms than this closes a connection with 1008. Default 1000. */
  maxRooms?: number;
  /** For a peer to send its request, and again for `authenticate` to answer. Default 10,000. */
  handshakeTimeout?: number;
  /** Which browser pages may connect. By default, those from the host that they connect to. */
  origins?: Origins;
  /** The proxies whose X-Forwarded-For counts: addresses, CIDR ranges, `loopback`, `uniquelocal` or `unix`. */
  trustProxy?: readonly string[];
  /** The subprotocols spoken, best first, or a function that picks one. By default, the peer's first. */
  protocols?: readonly string[] | ((offered: readonly string[], request: UpgradeRequest) => string | undefined);
  /** On a stop, spreads the closes over this long. Default 0. */
  drain?: number;
}

/** What `server` takes. */
export interface ServerOptions<
  State = unknown,
  Message = unknown,
  Data = unknown,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends SpecOptions, ListenerOptions, AdmissionOptions, ConnectionOptions<Input> {
  handler: Handler<State, Message, Data, Input, Cast, Request, Reply, Out>;
}

/** What `server` returns. */
export interface ServerSpec<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
> extends Readonly<ServerOptions<State, Message, unknown, unknown, Cast, Request, Reply, Out>> {
  readonly kind: 'server';
}

/** A listener, and one process for each socket that it accepts. */
export function server<
  State = undefined,
  Message = RawMessage,
  Data = undefined,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>(
  options: ServerOptions<State, Message, Data, Input, Cast, Request, Reply, Out>,
): ServerSpec<State, Message, Cast, Request, Reply, Out> {
  return { ...options, kind: 'server' };
}

const urlPath = is(
  "a path that starts with '/', and has no ?, # or space",
  (value) => typeof value === 'string' && /^\/[^?#\s]*$/.test(value),
);

const pathPattern: Check = (value, name) => {
  const problem = typeof value === 'string' && patternProblem(value);
  return urlPath(value, name) ?? (problem ? `${name} ${problem}` : undefined);
};

const proxyName = is("an IP address, a CIDR range, 'loopback', 'linklocal', 'uniquelocal' or 'unix'", (value) => {
  return value === 'unix' || (typeof value === 'string' && !!orNothing(() => dependencies.proxyAddr.compile(value)));
});

/** Devices send what they like. What is refused here looks like a mistake: a wildcard, a path, or a domain with no scheme. */
const origin = is(
  "an origin such as 'https://app.example' or 'file://' (for any other rule, use a function)",
  (value) => {
    if (typeof value !== 'string') return false;
    if (value.includes('://')) return /^[a-z][\w+.-]*:\/\/[^/*]*\/?$/i.test(value) && URL.canParse(value);
    return /^[^*/\s]+$/.test(value) && !/\.[a-z]/i.test(value);
  },
);

const checkOrigins = or(orFunction(listOf(origin)), '*');

const checkShape = shape(
  {
    ...specChecks,
    ...connectionChecks,
    handler: checkHandler,
    port: integer(0, 65_535),
    host: string,
    socketPath: string,
    // On Bun, an HTTP server is not a net.Server.
    server: is('an http or https server', (value) => value instanceof NetServer || value instanceof http.Server),
    path: pathPattern,
    tls: object,
    http: object,
    http2: boolean,
    listen: object,
    reusePort: boolean,
    health: or(urlPath, false),
    ready: or(urlPath, false),
    metrics: or(urlPath, true, false),
    onRequest: callable,
    maxConnections: limit(0),
    maxConnectionsPerAddress: limit(1),
    maxRooms: limit(0),
    handshakeTimeout: interval,
    origins: checkOrigins,
    trustProxy: listOf(proxyName),
    protocols: orFunction(listOf(string)),
    drain: delay,
  } satisfies Checks<ServerSpec>,
  ['id', 'handler'],
  serverRemedies,
);

const OWN_LISTENER = [
  'host',
  'tls',
  'http',
  'http2',
  'listen',
  'reusePort',
  'health',
  'ready',
  'metrics',
  'onRequest',
] as const;

export const checkServer: Check = (value, name) => {
  const problem = checkShape(value, name);
  if (problem) return problem;
  const spec = value as ServerSpec;
  const places = [spec.port, spec.socketPath, spec.server].filter((place) => place !== undefined);
  if (places.length !== 1) return 'set exactly one of port, socketPath and server.';
  if (spec.http2 && !spec.tls && !spec.server) return 'http2 needs tls. Add a key and a certificate.';
  const misplaced = spec.server && OWN_LISTENER.find((key) => spec[key]);
  if (misplaced) return `${misplaced} has no effect beside server. Set it up on your own server instead.`;
  if (spec.http2 && NO_HTTP2) return `${NO_HTTP2}. Leave http2 out.`;
  return spec.tls && tlsProblem(spec.tls, 'server', 'tls');
};
