// The types of `require('sockvisor/ws')`. @types/ws declares everything a second time for CommonJS, and so must we.
import Ws = require('ws');
import type { Conn } from '../public/conn.js' with { 'resolution-mode': 'import' };
import type { ServerRef } from '../public/refs.js' with { 'resolution-mode': 'import' };
import type { SuperviseOptions } from './supervise.js' with { 'resolution-mode': 'import' };

declare module 'ws' {
  interface ServerOptions {
    /** For `sockvisor/ws`. */
    supervise?: SuperviseOptions;
  }

  interface Server {
    /** Under `sockvisor/ws`: the server's process. */
    ref: ServerRef;
  }

  // Nothing can be added to the class, which is the module itself. Its instances must still fit this named type.
  interface WebSocket {
    /** On a socket of a `sockvisor/ws` server: its process, with rooms and all. */
    conn?: Conn;
  }
}

export = Ws;
