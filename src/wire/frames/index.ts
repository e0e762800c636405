export { Decoder, type DecoderOptions, type Violation } from './decoder.js';
export { deflate } from './deflate.js';
export { Encoder, type Frame, type FramingOptions } from './encoder.js';
export type { Extension, Transform } from './extension.js';
export type { ExtensionParams } from '../negotiation.js';
export {
  clientHandshake,
  serverHandshake,
  type Agreement,
  type ClientHandshake,
  type HandshakeOptions,
  type ServerHandshake,
} from './handshake.js';
export type { CompressionOptions } from '../deflate.js';
