// A compressed WebSocket conversation with no socket: the two ends hand each other bytes.
import { clientHandshake, Decoder, deflate, Encoder, serverHandshake } from 'sockvisor/frames';

const extensions = [deflate()];
const client = clientHandshake({ extensions });
const server = serverHandshake({ method: 'GET', headers: client.headers }, { extensions });
if (!server.agreement) throw new Error(`Refused with ${server.status}`);

const agreement = client.confirm({ statusCode: server.status, headers: server.headers });
const wire = Buffer.concat(new Encoder(agreement).encode({ type: 'text', data: 'echo '.repeat(1000) }));

const decoder = new Decoder(server.agreement);
for (const byte of wire) {
  for (const frame of decoder.decode(Uint8Array.of(byte))) {
    if (frame.type === 'text') console.log(`${frame.data.length} characters in ${wire.length} bytes`);
  }
}
