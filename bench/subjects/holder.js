// A node with one global child.
import { start, supervisor, worker } from '../../dist/src/index.js';

let hold;
const held = new Promise((resolve) => (hold = resolve));

export async function join(name, url) {
  const broker = (await import(`../../dist/src/cluster/brokers/${name}.js`))[name]({ url });
  const children = [worker({ id: 'one', global: true, handler: { init: () => hold() } })];
  await start(supervisor({ id: 'app', children }), { broker, logger: false });
  return process.pid;
}

export const holds = () => held;
