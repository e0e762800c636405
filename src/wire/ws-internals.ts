// ws exports these classes, but neither documents nor types them. Everything that leans on their shape is
// here, and test/wire/ws-internals.test.js fails if a release of ws changes it.
import * as ws from 'ws';

export type ExtensionParams = Record<string, (string | true)[]>;

export interface DeflateParams {
  server_no_context_takeover?: true;
  client_no_context_takeover?: true;
  server_max_window_bits?: number;
  client_max_window_bits?: number | true;
}

type ZlibDone = (error: Error | null, data: Buffer) => void;

export interface Inflater {
  decompress(data: Buffer, fin: boolean, done: ZlibDone): void;
}

export interface WsDeflate extends Inflater {
  readonly params: DeflateParams;
  offer(): DeflateParams;
  accept(offers: ExtensionParams[]): DeflateParams;
  compress(data: Uint8Array, fin: boolean, done: ZlibDone): void;
  cleanup(): void;
}

interface WsReceiver {
  _write(chunk: Buffer, encoding: undefined, done: (error?: Error) => void): void;
}

const internals = ws as unknown as {
  Receiver: new (options: object) => WsReceiver;
  PerMessageDeflate: new (options: object) => WsDeflate;
  extension: {
    parse(header: string): Record<string, ExtensionParams[] | undefined>;
    format(extensions: Record<string, object[]>): string;
  };
  subprotocol: { parse(header: string): Set<string> };
};

export const { PerMessageDeflate, extension, subprotocol } = internals;

export const DEFLATE = 'permessage-deflate';

export interface ParserListener {
  parsedMessage(data: Buffer, binary: boolean): void;
  parsedControl(frame: 'ping' | 'pong', data: Buffer): void;
  parsedClose(code: number, reason: Buffer): void;
}

/** ws's frame parser, called directly rather than as a stream: that saves a tick and five listeners a socket. */
export class Parser extends internals.Receiver {
  constructor(
    private readonly listener: ParserListener,
    isServer: boolean,
    maxMessageSize: number,
    inflater?: Inflater,
  ) {
    super({
      isServer,
      maxPayload: maxMessageSize,
      // Each fragment and chunk costs an object, so tiny ones must run out long before the bytes do.
      maxFragments: Math.max(16_384, maxMessageSize / 64 + 1),
      maxBufferedChunks: Math.max(32_768, maxMessageSize / 32),
      extensions: inflater ? { [DEFLATE]: inflater } : NO_EXTENSIONS,
    });
  }

  /** Calls `done` at once, unless a message must be inflated first. It unmasks the chunk in place. */
  parse(chunk: Buffer, done: (error?: Error) => void): void {
    this._write(chunk, undefined, done);
  }

  emit(event: string, first: unknown, second: unknown): void {
    if (event === 'message') this.listener.parsedMessage(first as Buffer, second as boolean);
    else if (event === 'ping' || event === 'pong') this.listener.parsedControl(event, first as Buffer);
    else if (event === 'conclude') this.listener.parsedClose(first as number, second as Buffer);
  }
}

const NO_EXTENSIONS = Object.freeze({});
