// A feed's own codec: gzipped JSON, a bare `ping` beside it, and ids that are too long for a number.
import { gunzipSync, gzipSync } from 'node:zlib';
import { client, server, start, type Codec } from 'sockvisor';

type Message = 'ping' | { id: bigint; price: number };

/** A string, or else an integer of 16 digits or more. Strings are matched so that digits inside them are left alone. */
const LONG_INTEGER = /"(?:[^"\\]|\\.)*"|(?<![\d.eE+-])(-?\d{16,})(?![\d.eE])/g;

const codec: Codec<Message> = {
  encode: (value) => (typeof value === 'string' ? value : JSON.stringify(value)),
  decode(data) {
    // maxMessageSize cannot see inside the gzip, so this needs a limit of its own.
    const text = typeof data === 'string' ? data : gunzipSync(data, { maxOutputLength: 2 ** 20 }).toString();
    if (text === 'ping') return text;
    // JSON.parse would round them, so they are quoted first.
    const { id, price } = JSON.parse(text.replace(LONG_INTEGER, (all, digits) => (digits ? `"${digits}"` : all)));
    return { id: BigInt(id), price };
  },
};

// A stand-in for the venue. It sends a trade once its ping has been answered.
const exchange = server({
  id: 'exchange',
  port: 0,
  handler: {
    open: (conn) => conn.send('ping'),
    message(conn, text) {
      if (text === 'pong')
        conn.send(gzipSync('{"id":1234567890123456789,"note":"no. 1234567890123456789","price":0.12345678901234567}'));
    },
  },
});
const venue = await start(exchange, { logger: false });

const feed = client({
  id: 'feed',
  url: venue.ref(exchange).address().url,
  handler: {
    codec,
    message(conn, message) {
      if (message === 'ping') return conn.send('pong');
      console.log(message);
      conn.close();
    },
  },
});

await (
  await start(feed, { logger: false })
).done;
await venue.stop();
