import { client } from 'sockvisor';
import { boot, recorder, serve } from './app.js';
import { certificate } from './programs.js';

/** A server for HTTP/1.1 and HTTP/2. `dialling` has a client's options for the latter. */
export async function serveBoth(t, handler, options) {
  const { key, cert } = certificate(t);
  const served = await serve(t, handler, { tls: { key, cert }, http2: true, ...options });
  return { ...served, ca: cert, dialling: { tls: { ca: cert }, http2: 'require' } };
}

/** Clients in one app, once all are open. */
export async function crowd(t, count, url, options) {
  const [opens, failures] = [recorder(), recorder()];
  const handler = {
    open: (conn) => opens.push(conn),
    retry: (conn, failure) => failures.push({ id: conn.id, ...failure }),
  };
  const specs = Array.from({ length: count }, (_, n) =>
    client({ id: `${n}`, url, handler, reconnect: { minDelay: 5 }, ...options }),
  );
  const { app } = await boot(t, specs);
  await opens.reach(count);
  return { app, opens, failures, refs: specs.map((spec) => app.ref(spec)) };
}
