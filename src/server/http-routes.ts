import type { IncomingMessage, ServerResponse } from 'node:http';
import { describe } from '../base/errors.js';
import { adoptListeners, contained, runAs, type Owner } from '../base/owners.js';
import { hasToken, PLAIN_TEXT, quoted } from '../http/head.js';
import { originForm, pathOf, PathPattern } from '../http/request-path.js';
import type { Server } from './server.js';

function respond(response: ServerResponse, status: number, body: string, headers = {}): void {
  response.writeHead(status, { ...PLAIN_TEXT, 'Cache-Control': 'no-store', ...headers });
  response.end(body);
}

function fail(response: ServerResponse): void {
  if (!response.headersSent) respond(response, 500, 'Internal server error.\n');
  else if (!response.writableEnded) response.destroy();
}

/** After a stray, nothing may be left to finish the response. */
function failingOwner(hookOwner: Owner, response: ServerResponse): Owner {
  const held = new WeakRef(response);
  const strayed = (error: unknown): void => {
    hookOwner.strayed(error);
    contained(hookOwner, () => held.deref() && fail(held.deref() as ServerResponse));
  };
  return { ...hookOwner, strayed };
}

const isAt = (path: string, own: string | false | undefined): boolean =>
  typeof own === 'string' && (path === own || new PathPattern(own).match(path) !== undefined);

/** Node takes a request for an upgrade only if both its headers say so. Proxies often strip them. */
function brokenHandshake({ headers, httpVersionMajor }: IncomingMessage): { status: number; body: string } | undefined {
  const { upgrade, connection } = headers;
  const asked = hasToken(upgrade, 'websocket');
  if (httpVersionMajor !== 1 || (!asked && headers['sec-websocket-key'] === undefined)) return undefined;
  const [name, wanted, value] = asked ? ['Connection', 'Upgrade', connection] : ['Upgrade', 'websocket', upgrade];
  const body = `The ${name} header must have ${wanted}, and is ${quoted(value)}. A proxy must pass on both Connection and Upgrade.`;
  return { status: asked || upgrade === undefined ? 426 : 400, body };
}

/** Answers a request that is not an upgrade. It never rejects. */
export async function answerRequest(server: Server, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { health = '/health', ready, metrics, onRequest, path: socketPath } = server.spec;
  const path = pathOf(originForm(request.url));
  try {
    // First, so that it can be given the health check's path.
    if (isAt(path, ready)) {
      const reason = server.ending || server.runtime.draining ? 'draining' : server.runtime.brokerTrouble;
      return respond(response, reason ? 503 : 200, `${reason ?? 'ok'}\n`);
    }
    if (isAt(path, health))
      return server.ending ? respond(response, 503, 'draining\n') : respond(response, 200, 'ok\n');
    // In one spelling only, so that a proxy's rule which hides it cannot be got round.
    if (path === (metrics === true ? '/metrics' : metrics)) {
      const type = 'text/plain; version=0.0.4; charset=utf-8';
      return respond(response, 200, await server.runtime.app.metrics(), { 'Content-Type': type });
    }
    const ours = socketPath === undefined || isAt(path, socketPath);
    const broken = ours ? brokenHandshake(request) : undefined;
    if (broken)
      response.once('finish', () => server.listener?.admission.noteBroken(request, response.statusCode, broken.body));
    if (onRequest) {
      const owner = failingOwner(server.hookOwner, response);
      // Their events come from the socket, which has no owner.
      if (server.hookOwner.tracked) for (const each of [request, response]) adoptListeners(each, owner);
      return void (await runAs(owner, () => onRequest(request, response)));
    }
    if (!ours) return respond(response, 404, 'Not found.\n');
    const { status, body } = broken ?? { status: 426, body: 'This is a WebSocket endpoint.' };
    respond(response, status, `${body}\n`, request.httpVersionMajor === 1 ? { Upgrade: 'websocket' } : {});
  } catch (error) {
    server.report({ type: 'warning', detail: `An HTTP request failed: ${describe(error)}`, error });
    fail(response);
  }
}
