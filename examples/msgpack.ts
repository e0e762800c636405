// A codec of your own: MessagePack on both ends.
import { decode, encode } from '@msgpack/msgpack';
import { client, server, start, supervisor, type Codec } from 'sockvisor';
import { z } from 'zod';

const Reading = z.object({ sensor: z.string(), values: z.array(z.number()) });

const msgpack: Codec<z.infer<typeof Reading>> = {
  encode: (value) => encode(value),
  decode: (data) => Reading.parse(decode(Buffer.from(data))),
};

const doubler = server({
  id: 'doubler',
  port: 0,
  handler: {
    codec: msgpack,
    message: (conn, { sensor, values }) => conn.send({ sensor, values: values.map((value) => value * 2) }),
  },
});

const app = await start(supervisor({ id: 'app', children: [doubler] }), { logger: false });
const { url } = app.ref(doubler).address();
const sensor = await app
  .ref('/app')
  .startChild(client({ id: 'sensor', url, handler: { codec: msgpack }, waitForOpen: true }));
console.log(await sensor.request({ sensor: 'north', values: [1, 2, 3] }));
await app.stop();
