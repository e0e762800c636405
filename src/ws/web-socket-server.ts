import type { IncomingMessage } from 'node:http';
import { Duplex } from 'node:stream';
import type { ServerOptions } from 'ws';
import { loggerFrom } from '../app/logger.js';
import { describe } from '../base/errors.js';
import { demand } from '../base/options.js';
import { runAs, unowned } from '../base/owners.js';
import type { Slot } from '../process/slot.js';
import type { LogLevel } from '../process/spec.js';
import { Locator } from '../refs/locator.js';
import { refAt } from '../refs/ref.js';
import { dropSoon } from '../server/incoming-handshake.js';
import { SERVICE_RESTART } from '../wire/close.js';
import { lastResponse, PLAIN_TEXT, type HttpAnswer } from '../wire/http-head.js';
import { PlainServer, type ServerInside, type Upgraded } from './internals.js';
import { SharedApp } from './shared-app.js';
import { checkSupervise } from './supervise-checks.js';
import type { SuperviseOptions } from './supervise.js';
import { WsServer } from './ws-server.js';

const PLACE = Symbol('place');

interface Place {
  readonly slot: Slot;
  retire(): void;
}

/** A server with `noServer` need never be closed, and must not stay in the tree for good. */
const forgotten = new FinalizationRegistry<Place>((place) => place.retire());

function refuse(socket: Duplex, answer: HttpAnswer): void {
  dropSoon(socket.on('error', () => {}));
  if (socket.writable) socket.end(lastResponse(answer, PLAIN_TEXT).response, () => socket.destroy());
}

/** Nothing here may refer to the server but weakly. */
function placeFor(server: WeakRef<ServerInside>, http: ServerInside['_server'], supervise: SuperviseOptions): Place {
  const { broker, nodeName, contain, stallAfter, console, logger, ...own } = supervise;
  const app = SharedApp.for(supervise);
  let retired = false;
  const slot = app.add({
    kind: 'server',
    ...WsServer.own,
    handler: {},
    server: http ?? undefined,
    ...own,
    heartbeat: own.heartbeat ?? false,
    maxBuffered: own.maxBuffered ?? Infinity,
    maxRooms: own.maxRooms ?? Infinity,
    logger: logger === undefined ? undefined : loggerFrom(logger, app.runtime.cluster && app.runtime.nodeName),
    logLevel: own.logLevel ?? (logger === false ? 'silent' : (logger?.level as LogLevel | undefined)),
    close: () => void (retired || server.deref()?.close()),
  });
  return {
    slot,
    retire() {
      if (!retired) unowned(() => void app.retire(slot));
      retired = true;
    },
  };
}

/** ws's own server, each of whose sockets becomes a process. */
export class WebSocketServer extends PlainServer {
  declare private readonly [PLACE]: Place;

  constructor(options?: ServerOptions, listening?: () => void) {
    const { supervise = {} } = options ?? {};
    demand(checkSupervise, supervise, 'WebSocketServer', 'supervise');
    super(options, listening);
    try {
      // A server with a port of its own is kept alive by that, and refers to this one.
      const place = unowned(() => placeFor(new WeakRef(this), this._server, supervise));
      Object.defineProperty(this, PLACE, { value: place });
      Object.defineProperty(this, 'ref', {
        value: refAt(new Locator(() => place.slot)),
        writable: true,
        configurable: true,
      });
      forgotten.register(this, place);
    } catch (error) {
      super.close();
      throw error;
    }
  }

  override close(done?: (error?: Error) => void): void {
    super.close(done);
    this[PLACE].retire();
  }

  /** A throw in `verifyClient`, `handleProtocols` or a listener of the handshake refuses that peer, and no more. */
  override handleUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer, done: Upgraded): void {
    const { guest } = this[PLACE].slot.process as WsServer;
    const misused =
      !(socket instanceof Duplex) || !request?.headers || !(head instanceof Uint8Array) || typeof done !== 'function';
    try {
      runAs(guest, () => super.handleUpgrade(request, socket, head, done as never));
    } catch (error) {
      if (misused || describe(error).startsWith('server.handleUpgrade() was called more than once')) throw error;
      this[PLACE].slot.process?.report({ type: 'crash', error, lastMessage: 'a handshake', state: null });
      refuse(socket, { status: 500 });
    }
  }

  override completeUpgrade(
    ...[extensions, key, protocols, request, socket, head, done]: Parameters<ServerInside['completeUpgrade']>
  ): void {
    const server = this[PLACE].slot.process as WsServer;
    const { maxConnections = Infinity } = server.spec;
    if (server.size >= maxConnections) {
      const detail = `maxConnections (${maxConnections}) is reached.`;
      server.report({
        type: 'refuse',
        status: 503,
        cause: 'max_connections',
        detail,
        address: request.socket?.remoteAddress ?? '',
      });
      return refuse(socket, { status: 503, headers: { 'Retry-After': '1' }, body: 'Too many connections.' });
    }
    const supervised: Upgraded = (ws) => {
      if (!server.ending) return unowned(() => server.accept(ws, request, () => done(ws, request)));
      ws.on('error', () => {}).close(SERVICE_RESTART);
    };
    super.completeUpgrade(
      extensions,
      key,
      protocols,
      request,
      socket,
      head,
      typeof done === 'function' ? supervised : done,
    );
  }
}
