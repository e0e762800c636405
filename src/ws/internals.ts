// What this folder needs of ws that ws does not document. test/ws/differential.test.js fails if a release changes it.
import type { IncomingMessage, Server } from 'node:http';
import type { Duplex } from 'node:stream';
import type * as Ws from 'ws';
import type { Payload } from '../wire/frame.js';
import { ws } from '../wire/ws-package.js';

export type Written = (error?: Error | null) => void;

export interface Sender {
  /** What waits for the compressor or for a Blob. */
  _bufferedBytes: number;
  /** 0 unless it waits for the compressor or for a Blob. */
  _state: number;
  /** Unset from a fragment with `fin: false` until the one that ends its message. */
  _firstFragment: boolean;
  send(
    data: unknown,
    options: { binary?: boolean; fin?: boolean; mask?: boolean; compress?: boolean },
    done?: Written,
  ): void;
  /** Every frame passes here: its header, and then any payload. Libraries call it with frames of their own too. */
  sendFrame(parts: Payload[], done?: Written): void;
}

/** A server's socket, once it is open. */
export interface Socket extends Ws.WebSocket {
  _socket: Duplex;
  _sender: Sender;
  _receiver: { _writableState: { errored: unknown } };
  _closeFrameReceived: boolean;
}

export type Upgraded = (socket: Socket, request: IncomingMessage) => void;

export interface ServerInside extends Ws.WebSocketServer {
  _server: Server | null | undefined;
  /** Its checks have passed, and it is about to answer. */
  completeUpgrade(
    extensions: unknown,
    key: string,
    protocols: unknown,
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    done: Upgraded,
  ): void;
}

export const { WebSocketServer: PlainServer } = ws as {
  WebSocketServer: new (options?: Ws.ServerOptions, listening?: () => void) => ServerInside;
};
