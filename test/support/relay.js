import { connect, createServer } from 'node:net';
import { recorder } from './app.js';
import { listen } from './peers.js';

/** A TCP relay to a loopback port. Each of its `links` can `reset()`, `stall()`, `flow()` or `discard()`. */
export async function tcpRelay(t, port) {
  const links = recorder();
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1').on('error', () => {});
    let discarding = false;
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.setNoDelay().on('data', (chunk) => discarding || to.write(chunk));
      from.on('close', () => discarding || to.end());
    }
    t.after(() => far.destroy());
    links.push({
      reset: () => (near.resetAndDestroy(), far.destroy()),
      stall: () => (near.pause(), far.pause()),
      flow: () => (near.resume(), far.resume()),
      discard: () => (discarding = true),
    });
  });
  return { port: await listen(t, server), links };
}
