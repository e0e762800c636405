import type { IncomingMessage } from 'node:http';
import type { Logger } from 'pino';
import type { ServerSpec } from '../public/server.js';
import { OWN_KIND } from '../app/kinds.js';
import type { Slot } from '../process/slot.js';
import { Server } from '../server/server.js';
import { SwappableCode } from '../swap/swappable-code.js';
import { NO_PARAMS } from '../http/request-path.js';
import type { Socket } from './internals.js';
import { WsConnection, type Accepted } from './ws-connection.js';

export interface WsServerSpec extends ServerSpec {
  readonly logger: Logger | undefined;
  /** Its process has been stopped for good. */
  readonly close: () => void;
}

const NO_HEAD = Buffer.alloc(0);
const refuseSwap = (): string =>
  'a server of sockvisor/ws has listeners, and no handler to swap. Use server() for that.';

/** The process of a `WebSocketServer`, which does its own listening and handshakes. */
export class WsServer extends Server {
  static readonly own = {
    [OWN_KIND]: { Class: WsServer, code: (slot: Slot): SwappableCode => new SwappableCode(slot, {}, refuseSwap) },
  };

  declare readonly spec: WsServerSpec;
  protected override readonly Connection = WsConnection;

  override get baseLogger(): Logger {
    return this.spec.logger ?? super.baseLogger;
  }

  accept(ws: Socket, { url = '/', headers, socket }: IncomingMessage, announce: () => void): void {
    const accepted: Accepted = { ws, socket: ws._socket, head: NO_HEAD, deflate: undefined, announce };
    const address = socket?.remoteAddress ?? '';
    this.adopt(
      accepted,
      { url, params: NO_PARAMS, headers, address, protocol: ws.protocol || undefined, status: 101, httpVersion: '1.1' },
      undefined,
    );
  }

  protected override async setUp(): Promise<void> {}

  protected override onExit(): void {
    super.onExit();
    if (!this.ending?.restarting) this.spec.close();
  }
}
