// The types of `sockvisor/ws`: those of @types/ws, added to, so that a program's own additions to them still hold.
import type * as Ws from 'ws';
import type { Conn } from '../public/conn.js';
import type { ServerRef } from '../public/refs.js';
import type { SuperviseOptions } from './supervise.js';

export * from 'ws';
export type { SuperviseOptions };
export { default } from 'ws';

declare module 'ws' {
  interface ServerOptions {
    /** For `sockvisor/ws`. */
    supervise?: SuperviseOptions;
  }

  interface Server {
    /** Under `sockvisor/ws`: the server's process. */
    ref: ServerRef;
  }

  interface WebSocket {
    /** On a socket of a `sockvisor/ws` server: its process, with rooms and all. */
    conn: Conn;
  }
}

/** ws's server, with each socket a supervised process. */
export declare const WebSocketServer: typeof Ws.WebSocketServer;
/** An instance of it. */
export type WebSocketServer = Ws.WebSocketServer;
