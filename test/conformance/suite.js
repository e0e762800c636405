import beyond, { MAX_MESSAGE_SIZE } from './cases/beyond.js';
import framing from './cases/framing.js';
import sizes from './cases/sizes.js';
import utf8 from './cases/utf8.js';

export const MODELLED = [...framing, ...utf8, ...sizes];
export const CASES = [...MODELLED, ...beyond];

/** The end under test. */
export const SUBJECT = {
  maxMessageSize: MAX_MESSAGE_SIZE,
  compression: { threshold: 0 },
  handler: { message: (conn, data) => (data === 'please close' ? conn.close(4000, 'asked') : conn.send(data)) },
};

/** The limits that the tester puts on one side's compressor. */
export const limitsOn = (side, { fresh, bits }) =>
  `permessage-deflate${fresh ? `; ${side}_no_context_takeover` : ''}${bits ? `; ${side}_max_window_bits=${bits}` : ''}`;
