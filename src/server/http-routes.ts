import type { IncomingMessage, ServerResponse } from 'node:http';
import { describe } from '../base/errors.js';
import { pathOf } from './request.js';
import type { Server } from './server.js';

function respond(response: ServerResponse, status: number, body: string, headers = {}): void {
  response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store', ...headers });
  response.end(body);
}

/** Answers a request that is not an upgrade. It never rejects. */
export async function answerRequest(server: Server, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { health = '/health', metrics, onRequest, path: socketPath } = server.spec;
  const path = pathOf(request.url ?? '/');
  try {
    if (path === health) return server.ending ? respond(response, 503, 'draining\n') : respond(response, 200, 'ok\n');
    if (path === (metrics === true ? '/metrics' : metrics)) {
      const type = 'text/plain; version=0.0.4; charset=utf-8';
      return respond(response, 200, await server.runtime.app.metrics(), { 'content-type': type });
    }
    if (onRequest) return void (await onRequest(request, response));
    if (socketPath !== undefined && path !== socketPath) return respond(response, 404, 'Not found.\n');
    respond(
      response,
      426,
      'This is a WebSocket endpoint.\n',
      request.httpVersionMajor === 1 ? { upgrade: 'websocket' } : {},
    );
  } catch (error) {
    server.report({ type: 'warning', detail: `An HTTP request failed: ${describe(error)}`, error });
    if (response.headersSent) response.destroy();
    else respond(response, 500, 'Internal server error.\n');
  }
}
