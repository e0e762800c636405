// The chat on every core, for a program that cannot use `sockvisor run chat --nodes auto`, which does this and more.
// Needs Redis: set BROKER to its URL.
// Each process can be attached to: sockvisor attach --app chat-1
import cluster from 'node:cluster';
import { availableParallelism } from 'node:os';
import { start } from 'sockvisor';
import { redis } from 'sockvisor/redis';
import { chat } from 'sockvisor/supervisors/chat';

const { BROKER, PORT = 3000, WORKERS = availableParallelism() } = process.env;
const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop.abort());

if (cluster.worker) {
  const name = `chat-${cluster.worker.id}`;
  const app = await start(chat({ port: Number(PORT) }), {
    broker: redis({ url: BROKER }),
    console: { name },
    signal: stop.signal,
  });
  console.log(name, app.ref('chat').address().url);
  await app.done;
  cluster.worker.disconnect();
} else {
  for (let n = 0; n < Number(WORKERS); n++) cluster.fork();
  // Only one that got as far as listening is replaced, or a port in use would fork without end.
  cluster.on('listening', (worker) => worker.once('exit', () => stop.signal.aborted || cluster.fork()));
  stop.signal.addEventListener('abort', () => {
    for (const worker of Object.values(cluster.workers ?? {})) worker?.process.kill('SIGTERM');
  });
}
