// One node of a cluster. It prints what its global children do, and runs each line of its input as an expression.
import { createInterface } from 'node:readline';
import { client, start, supervisor, worker } from 'sockvisor';

const [name, url, feedUrl, lease] = process.argv.slice(2);
const say = (fields) => console.log(JSON.stringify({ time: Date.now(), ...fields }));

const counter = {
  init(self) {
    say({ event: 'started' });
    self.signal.addEventListener('abort', () => say({ event: 'stopped' }));
    return { count: 0 };
  },
  cast: (self, n) => (self.state.count += n),
  call: (self, request) =>
    request === 'refuse' ? self.defer().reject(new Error('no')) : { pid: process.pid, ...self.state },
};

const children = [
  worker({ id: 'counter', name: 'counter', global: true, handler: counter }),
  client({ id: 'feed', name: 'feed', global: true, url: feedUrl, handler: {} }),
];
const broker = (await import(`sockvisor/${name}`))[name]({ url, lease: Number(lease) });
const app = await start(supervisor({ id: 'app', strategy: 'one_for_all', maxRestarts: 0, children }), {
  broker,
  logger: false,
});
say({ event: 'ready' });

for await (const line of createInterface({ input: process.stdin })) {
  const { id, code } = JSON.parse(line);
  const answer = new Promise((resolve) => resolve(new Function('app', `return ${code}`)(app)));
  say({ id, result: await answer.catch((error) => error.code) });
}
await app.stop();
