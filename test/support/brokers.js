// Real brokers, on free loopback ports.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { nats } from 'sockvisor/nats';
import { redis } from 'sockvisor/redis';
import { freePort } from './peers.js';
import { AT_EXIT, needsProgram, scratch, which } from './programs.js';

function kind(name, adapter, program, argumentsFor) {
  /** A running server, with `url`, `stop()`, `start()` and `signal(name)`. It forgets everything when it stops. */
  async function server(t, { password, tls } = {}) {
    const port = await freePort();
    let child;
    const stop = () => child.exitCode ?? child.signalCode ?? (child.kill('SIGKILL'), once(child, 'exit'));
    async function start() {
      const cwd = scratch(AT_EXIT);
      child = spawn(which(program), argumentsFor(`${port}`, password, tls), { cwd });
      let said = '';
      await new Promise((resolve, reject) => {
        const hear = (text) => /Ready to accept|Server is ready/.test((said += text)) && resolve();
        for (const stream of [child.stdout, child.stderr]) stream.on('data', hear);
        child.on('exit', () => reject(new Error(said)));
      });
    }
    t.after(stop);
    await start();
    const scheme = tls ? { redis: 'rediss', nats: 'tls' }[name] : name;
    return {
      url: `${scheme}://localhost:${port}`.replace(!tls && 'localhost', '127.0.0.1'),
      start,
      stop,
      signal: (signal) => child.kill(signal),
    };
  }
  return { name, adapter, server, needed: needsProgram(program) };
}

export const BROKERS = [
  kind('redis', redis, 'redis-server', (port, password, tls) => [
    ...['--bind', '127.0.0.1', '--save', '', '--port', tls ? '0' : port],
    ...(password ? ['--requirepass', password] : []),
    ...(tls ? ['--tls-port', port, '--tls-cert-file', tls.certFile, '--tls-key-file', tls.keyFile] : []),
    ...(tls ? ['--tls-auth-clients', 'no'] : []),
  ]),
  kind('nats', nats, 'nats-server', (port, password, tls) => [
    ...['-js', '-sd', '.', '-a', '127.0.0.1', '-p', port],
    ...(password ? ['--user', 'default', '--pass', password] : []),
    ...(tls ? ['--tls', '--tlscert', tls.certFile, '--tlskey', tls.keyFile] : []),
  ]),
];
