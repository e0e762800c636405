import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Logger } from 'pino';
import type { WebSocket } from 'ws';
import type { ServerSpec } from '../public/server.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import type { OwnRow } from '../process/runtime.js';
import { Server } from '../server/server.js';
import { NO_PARAMS } from '../http/request-path.js';
import { WsTransport } from './transport.js';

export interface WsServerSpec extends ServerSpec {
  readonly logger: Logger | undefined;
  /** Its process has been stopped for good. */
  readonly close: () => void;
}

const refuseSwap = (): string =>
  'a server of sockvisor/ws has listeners, and no handler to swap. Use server() for that.';

/** The process of a `WebSocketServer`, which does its own listening and handshakes. */
export class WsServer extends Server {
  static readonly row: OwnRow = {
    create: (runtime, slot, parent) => new WsServer(runtime as ConnectionRuntime, slot, parent),
    handler: { of: () => ({}), check: refuseSwap },
  };

  declare readonly spec: WsServerSpec;

  override get baseLogger(): Logger {
    return this.spec.logger ?? super.baseLogger;
  }

  accept(ws: WebSocket, socket: Duplex, request: IncomingMessage, announce: () => void): void {
    const { url = '/', headers } = request;
    const address = request.socket?.remoteAddress ?? '';
    this.adopt((connection) => new WsTransport(ws, socket, connection, announce), {
      url,
      params: NO_PARAMS,
      headers,
      address,
      protocol: ws.protocol || undefined,
      status: 101,
      httpVersion: '1.1',
    });
  }

  protected override onExit(): void {
    super.onExit();
    if (!this.ending?.restarting) this.spec.close();
  }
}
