// Two sockvisor ends, on each transport, with a relay between them that can be slow.
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { client } from 'sockvisor';
import { boot, serve } from './app.js';
import { listen } from './peers.js';

export const TRANSPORTS = ['TCP', 'TLS', 'HTTP/2', 'a proxy'];

/** A TCP relay with backpressure, at `rate` bytes a second each way. At 0 it reads nothing. */
export async function throttle(t, port) {
  const waiting = new Set();
  const relay = {
    rate: Infinity,
    set(rate) {
      relay.rate = rate;
      for (const resume of waiting) resume();
    },
  };
  function pipe(from, to) {
    let due = 0;
    const resume = () => {
      if (relay.rate === 0 || to.writableNeedDrain) return void waiting.add(resume);
      waiting.delete(resume);
      from.resume();
    };
    from.setNoDelay().on('data', (chunk) => {
      from.pause();
      to.write(chunk);
      if (relay.rate === 0 || relay.rate === Infinity) return resume();
      due = Math.max(due, performance.now() - 50) + (chunk.length / relay.rate) * 1000;
      setTimeout(resume, due - performance.now()).unref();
    });
    to.on('drain', () => waiting.has(resume) && resume());
    from.on('end', () => to.end()).on('error', () => to.destroy());
  }
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    pipe(near, far);
    pipe(far, near);
    t.after(() => far.destroy());
  });
  return Object.assign(relay, { port: await listen(t, server) });
}

/** An HTTP proxy that tunnels to loopback. `requests` has each CONNECT. */
export async function tunnel(t, host = '127.0.0.1') {
  const requests = [];
  const server = createHttpServer().on('connect', (request, socket) => {
    requests.push(request);
    const far = connect(Number(request.url.split(':').at(-1)), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      far.pipe(socket).pipe(far);
    });
    far.on('error', () => socket.destroy());
    socket.on('close', () => far.end().resume());
    t.after(() => far.destroy());
  });
  return { requests, url: `http://${host}:${await listen(t, server)}` };
}

/** `ends.server` and `ends.client` are each `{ handler, ...options }`. Gives the app of each, and the relay. */
export async function linkOver(t, transport, { key, cert }, ends, rate = Infinity) {
  const secure = transport !== 'TCP';
  const http2 = transport === 'HTTP/2';
  const { handler, ...options } = ends.server;
  const served = await serve(t, handler, { ...(secure && { tls: { key, cert }, http2 }), shutdown: 1000, ...options });
  const relay = await throttle(t, served.port);
  relay.set(rate);
  const spec = client({
    id: 'feed',
    url: `${secure ? 'wss' : 'ws'}://127.0.0.1:${relay.port}`,
    tls: { ca: cert },
    http2: http2 ? 'require' : undefined,
    proxy: transport === 'a proxy' ? (await tunnel(t)).url : undefined,
    reconnect: false,
    shutdown: 1000,
    ...ends.client,
  });
  return { relay, server: served.app, client: (await boot(t, [spec])).app };
}
