// Real NATS servers with a configuration of their own, alone or as a cluster, and the two ways to use the adapter.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import pino from 'pino';
import { start, supervisor, worker } from 'sockvisor';
import { gate, recorder } from './app.js';
import { freePort } from './peers.js';
import { needsProgram, which } from './programs.js';

export const needsNats = needsProgram('nats-server');
export const JETSTREAM = 'jetstream { store_dir: "." }';

/** A running server. `reload(config)` replaces its configuration. */
export async function natsServer(t, config = '') {
  const [port, cwd] = [await freePort(), mkdtempSync(join(tmpdir(), 'sv-'))];
  const name = `s${port}`;
  const write = (text) => writeFileSync(join(cwd, 'conf'), `listen: 127.0.0.1:${port}\nserver_name: ${name}\n${text}`);
  write(config);
  const child = spawn(which('nats-server'), ['-c', 'conf'], { cwd, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  const kill = () => (child.kill('SIGKILL'), exited);
  t.after(() => kill().then(() => rmSync(cwd, { recursive: true, force: true })));
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  async function said(pattern) {
    const died = exited.then(() => Promise.reject(new Error(log)));
    died.catch(() => {});
    while (!pattern.test(log)) await Promise.race([once(child.stderr, 'data'), died]);
  }
  await said(/Server is ready/);
  return {
    name,
    port,
    url: `nats://127.0.0.1:${port}`,
    kill,
    said,
    signal: (signal) => child.kill(signal),
    reload: (text) => (write(text), child.kill('SIGHUP'), said(/Reloaded server configuration/)),
  };
}

/** Three servers that have found each other, and have elected a leader if they run JetStream. */
export async function natsCluster(t, config = '') {
  const ports = [await freePort(), await freePort(), await freePort()];
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`);
  const servers = [];
  for (const port of ports) {
    servers.push(await natsServer(t, `${config}\ncluster { name: c, listen: 127.0.0.1:${port}, routes: [${routes}] }`));
  }
  await Promise.all(servers.map(({ said }) => said(/(Route connection created[^]*){2}/)));
  // A server that joins after the election does not log it.
  if (config.includes('jetstream')) await Promise.any(servers.map(({ said }) => said(/metadata leader/)));
  return servers;
}

/** The client library's own connection, to look at the server with. */
export async function plainClient(t, { port }, options) {
  const client = await connect({ port, ...options });
  t.after(() => client.close());
  return client;
}

/** One connection of the adapter's, with all that it tells its listener. */
export async function connected(t, broker) {
  const [heard, refusals, warnings, lost] = [recorder(), recorder(), recorder(), gate()];
  const controller = new AbortController();
  t.after(() => controller.abort());
  const connection = await broker.connect({
    message: (channel) => heard.push(channel),
    refused: (operation, { remedy }, channel) => refusals.push({ operation, channel, remedy }),
    warn: warnings.push,
    lost: lost.open,
    signal: controller.signal,
  });
  return Object.assign(connection, { heard, refusals, warnings, lost });
}

/** An app with a member of the room `r`, and a global child. */
export async function node(t, broker) {
  const self = { heard: recorder(), logs: recorder(), runs: false };
  const ear = { init: (member) => void member.join('r'), info: (_, message) => void self.heard.push(message) };
  function init({ signal }) {
    self.runs = true;
    signal.addEventListener('abort', () => (self.runs = false));
  }
  const children = [
    worker({ id: 'ear', handler: ear }),
    worker({ id: 'only', name: 'only', global: true, handler: { init, call: () => 'here' } }),
  ];
  const logger = pino({ level: 'warn' }, { write: (line) => self.logs.push(JSON.parse(line).msg) });
  self.app = await start(supervisor({ id: 'app', children }), { broker, logger });
  t.after(() => self.app.stop());
  return self;
}
