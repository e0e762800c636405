import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { describe, SockvisorError } from '../base/errors.js';
import { Remote } from '../console/remote.js';
import { ORDERS } from '../console/top.js';

const HEADERS = {
  'cache-control': 'no-store',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
};

/** They hold nothing of the app, so they need no token. */
const ASSETS = /^\/(observer|tree|chart|statechart|detail|dom|troubles|tables|fields)\.js$|^\/observer\.css$/;
const TYPES: Record<string, string> = { html: 'text/html', js: 'text/javascript', css: 'text/css' };
const TRACE_RATE = 50;
const ROWS = 50;

function respond(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8` }).end(body);
}

async function sendFile(response: ServerResponse, name: string): Promise<void> {
  const body = await readFile(new URL(`page/${name}`, import.meta.url));
  respond(response, 200, TYPES[name.slice(name.indexOf('.') + 1)] ?? 'text/plain', body);
}

/** Another site's page can reach loopback, and by rebinding its name can pass for the same origin. */
function isLocal({ headers: { host, origin }, socket }: IncomingMessage): boolean {
  const ours = ['127.0.0.1', 'localhost'].some((name) => host === `${name}:${socket.localPort}`);
  return ours && (origin === undefined || origin === `http://${host}`);
}

/** Each page gets a console connection of its own, so that its trace ends when it leaves. */
async function streamTrace(app: string, target: string, response: ServerResponse): Promise<void> {
  const remote = await Remote.connect(app);
  response.on('close', () => remote.close()).on('drain', () => remote.socket.resume());
  if (response.destroyed) return remote.close();
  const begin = (): unknown =>
    response.headersSent || response.writeHead(200, { ...HEADERS, 'content-type': 'text/event-stream' }).flushHeaders();
  remote.onNotice = (notice) => {
    begin();
    if (!response.write(`data: ${JSON.stringify(notice)}\n\n`)) remote.socket.pause();
  };
  await remote.ask('trace', target, { rate: TRACE_RATE });
  begin();
  await remote.closed;
  response.end();
}

async function snapshot(remote: Remote, query: URLSearchParams): Promise<object> {
  const target = query.get('target');
  const [tree, totals, troubles, vitals, status, diagram] = await Promise.all([
    remote.ask('tree', null, { find: query.get('find') ?? undefined }),
    remote.ask('totals'),
    // An app on an earlier release knows neither.
    remote.ask('troubles').catch(() => null),
    remote.ask('vitals').catch(() => []),
    target && remote.ask('status', target).catch(() => null),
    target && remote.ask('diagram', target).catch(() => null),
  ]);
  return { name: remote.name, tree, totals, troubles, vitals, status, diagram };
}

/** The last three take a while or ask the broker, so the page asks for each by itself, and less often. */
const READINGS = new Map<string, (remote: Remote, query: URLSearchParams) => Promise<object>>([
  ['/snapshot', snapshot],
  [
    '/connections',
    (remote, query) =>
      remote.ask('top', ORDERS.find((order) => order === query.get('sort')) ?? 'rate', ROWS, query.get('find') ?? ''),
  ],
  ['/rooms', (remote) => remote.ask('rooms', '*', ROWS)],
  ['/nodes', (remote) => remote.ask('nodes', null)],
]);

/** Serves the page on loopback, and returns its URL. It asks the app only for what changes nothing. */
export async function observe(first: Remote, port: number): Promise<string> {
  const token = Buffer.from(randomBytes(24).toString('base64url'));
  const { name } = first;
  let current = Promise.resolve(first);

  /** Requests that come together share one new connection. */
  function connected(): Promise<Remote> {
    const again = (): Promise<Remote> => Remote.connect(name);
    return (current = current.then((remote) => (remote.socket.destroyed ? again() : remote), again));
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refuse = (status: number, why: string): void => respond(response, status, 'text/plain', `${why}\n`);
    if (!isLocal(request)) return refuse(403, 'This page is for this machine alone.');
    if (request.method !== 'GET') return refuse(405, 'This page is read-only.');
    const { pathname, searchParams: query } = new URL(request.url ?? '/', 'http://localhost');
    if (ASSETS.test(pathname)) return sendFile(response, pathname.slice(1));
    const given = Buffer.from(query.get('token') ?? '');
    if (given.length !== token.length || !timingSafeEqual(given, token)) {
      return refuse(403, 'Use the address that sockvisor observe printed, with its token.');
    }
    if (pathname === '/') return sendFile(response, 'observer.html');
    const read = READINGS.get(pathname);
    if (read) return respond(response, 200, 'application/json', JSON.stringify(await read(await connected(), query)));
    if (pathname === '/trace') return streamTrace(name, query.get('target') ?? '', response);
    refuse(404, 'Not found.');
  }

  const server = createServer((request, response) => {
    answer(request, response).catch((error) =>
      response.headersSent ? response.destroy() : respond(response, 503, 'text/plain', describe(error)),
    );
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
    throw new SockvisorError('START_FAILED', `The page cannot be served (${describe(error)}). Use another --port.`);
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/?token=${token.toString()}`;
}
