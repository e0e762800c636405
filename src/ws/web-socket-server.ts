import type { IncomingMessage, Server } from 'node:http';
import { Duplex } from 'node:stream';
import type { ServerOptions } from 'ws';
import { loggerFrom } from '../app/logger.js';
import { demand } from '../base/options.js';
import { currentOwner, unowned } from '../base/owners.js';
import { tick } from '../base/turns.js';
import { OWN_ROW } from '../process/runtime.js';
import type { Slot } from '../process/slot.js';
import type { LogLevel } from '../process/spec.js';
import { refAt } from '../refs/ref.js';
import { SERVICE_RESTART } from '../wire/close.js';
import { Handshake, refuse, upgraded } from './handshake.js';
import { demandTappable, httpServerOf, PlainServer, type ServerInside, type Upgraded } from '../wire/ws-internals.js';
import { SharedApp } from './shared-app.js';
import { checkSupervise, warnOfMisplaced } from './supervise-checks.js';
import type { SuperviseOptions } from './supervise.js';
import { WsServer } from './ws-server.js';

const PLACE = Symbol('place');
const OWN_EVENTS = new Set<string | symbol>(['listening', 'error', 'close']);

interface Place {
  readonly slot: Slot;
  retire(): void;
}

/** A server with `noServer` need never be closed, and must not stay in the tree for good. */
const forgotten = new FinalizationRegistry<Place>((place) => place.retire());

/** Nothing here may refer to the server but weakly. */
function placeFor(server: WeakRef<ServerInside>, http: Server | undefined, supervise: SuperviseOptions): Place {
  const { broker, nodeName, contain, stallAfter, console, logger, ...own } = supervise;
  const app = SharedApp.for(supervise);
  let retired = false;
  const slot = app.add({
    kind: 'server',
    ...{ [OWN_ROW]: WsServer.row },
    handler: {},
    server: http,
    ...own,
    heartbeat: own.heartbeat ?? false,
    maxBuffered: own.maxBuffered ?? Infinity,
    maxRooms: own.maxRooms ?? Infinity,
    logger: logger === undefined ? undefined : loggerFrom(logger, app.hasBroker ? app.runtime.nodeName : undefined),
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
    if (options) warnOfMisplaced(options);
    demandTappable();
    super(options, listening);
    try {
      // A server with a port of its own is kept alive by that, and refers to this one.
      const place = unowned(() => placeFor(new WeakRef(this), httpServerOf(this), supervise));
      Object.defineProperty(this, PLACE, { value: place });
      if (!('ref' in this))
        Object.defineProperty(this, 'ref', {
          value: refAt(place.slot),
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

  /** Its own life is no socket's work, though a socket's may have led to the event. */
  override emit(name: string | symbol, ...args: unknown[]): boolean {
    if (!OWN_EVENTS.has(name) || !currentOwner()) return super.emit(name, ...args);
    return unowned(() => {
      try {
        return super.emit(name, ...args);
      } catch (error) {
        tick(() => {
          throw error;
        });
        return true;
      }
    });
  }

  override handleUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer, done: Upgraded): void {
    const handle = (): void => super.handleUpgrade(request, socket, head, done as never);
    const misused =
      !(socket instanceof Duplex) || !request?.headers || !(head instanceof Uint8Array) || typeof done !== 'function';
    if (misused) handle();
    else new Handshake(this[PLACE].slot.process as WsServer, socket).run(handle);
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
      upgraded.add(socket);
      if (!server.ending) return unowned(() => server.accept(ws, socket, request, () => done(ws, request)));
      ws.on('error', () => {}).close(SERVICE_RESTART);
    };
    if (typeof done !== 'function')
      return super.completeUpgrade(extensions, key, protocols, request, socket, head, done);
    // `verifyClient` may have called back from anywhere.
    new Handshake(server, socket).run(() =>
      super.completeUpgrade(extensions, key, protocols, request, socket, head, supervised),
    );
  }
}
