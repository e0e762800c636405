// Two streaming requests at once, over one connection to a model-style API.
import { setTimeout } from 'node:timers/promises';
import { client, json, refuseBearer, server, start } from 'sockvisor';

// A stand-in for the API. It says the prompt back, a word at a time.
const api = server({
  id: 'api',
  port: 0,
  handler: {
    codec: json<{ id: number; prompt: string }>(),
    authenticate: ({ bearer }) => (bearer === 'demo' ? { user: 'demo' } : refuseBearer({ error: 'invalid_token' })),
    message(conn, { id, prompt }) {
      void (async () => {
        for (const delta of prompt.split(/(?= )/)) conn.send(await setTimeout(5, { id, delta }));
        conn.send({ id, done: true });
      })();
    },
  },
});
const provider = await start(api, { logger: false });

const model = client({
  id: 'model',
  url: provider.ref(api).address().url,
  headers: () => ({ authorization: 'Bearer demo' }),
  waitForOpen: true,
  handler: { codec: json<{ id: number; delta?: string; done?: boolean }>() },
});
const app = await start(model, { logger: false });

async function complete(prompt: string, id: number): Promise<string> {
  const parts = app
    .ref(model)
    .stream({ id, prompt }, { match: (part) => part.id === id, until: (part) => part.done, timeout: 10_000 });
  let answer = '';
  for await (const { delta = '' } of parts) answer += delta;
  return answer;
}

console.log(await Promise.all(['the first answer', 'and the second one'].map(complete)));
await app.stop();
await provider.stop();
