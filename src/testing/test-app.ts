import { connect as connectTcp } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { App } from '../public/app.js';
import { boot } from '../app/boot.js';
import { appChecks, type AppOptions } from '../app/options.js';
import { checkSpec } from '../app/kinds.js';
import { SockvisorError } from '../base/errors.js';
import { demand, object, shape } from '../base/options.js';
import type { Spec } from '../process/spec.js';
import { checkCodec } from '../wire/codec-check.js';
import type { RawMessage } from '../wire/codec.js';
import { upgradeAsClient } from './client-upgrade.js';
import { peerOn, type PeerOptions, type TestPeer } from './peer.js';

/** A tree that runs for a test. */
export interface TestApp {
  readonly app: App;
  /** Connects to `server`, a name or path, which may be left out where there is one. A refusal is the error's `cause`. */
  connect<Message = RawMessage>(options?: PeerOptions<Message> & { server?: string }): Promise<TestPeer<Message>>;
  /** Stops the app, which closes the peers. */
  stop(): Promise<void>;
}

/** Starts a tree as it is, but silent by default, and with every server on a free loopback port. */
export async function startTest(spec: Spec, options: AppOptions = {}): Promise<TestApp> {
  demand(shape(appChecks), options, 'startTest');
  checkSpec(spec, '');
  const runtime = await boot(spec, { logger: false, ...options }, { freePorts: true });
  const { app } = runtime;

  function onlyServer(): string {
    const paths = [...runtime.tree.walk()].flatMap(({ live, path }) => (live?.kind === 'server' ? path : []));
    if (paths.length === 1) return paths[0] as string;
    throw new SockvisorError(
      'NOT_FOUND',
      `Set server to the one to connect to. The tree has: ${paths.join(', ') || 'none'}.`,
    );
  }

  return {
    app,
    stop: () => app.stop(),
    async connect(options = {}) {
      demand(object, options, 'connect', 'the options, such as { path },');
      const { server, codec, ...peer } = options;
      if (codec) demand(checkCodec, codec, 'connect', 'codec');
      const { address, port, url } = app.ref(server ?? onlyServer()).address();
      const { protocol, hostname, pathname } = new URL(url);
      const place = port === 0 ? { path: address } : { host: hostname.replace(/[[\]]/g, ''), port };
      // The certificate is the tree's own, made out to its public name.
      const socket = protocol === 'wss:' ? connectTls({ ...place, rejectUnauthorized: false }) : connectTcp(place);
      return peerOn(socket.setNoDelay(), await upgradeAsClient(socket, { path: pathname, ...peer }), codec);
    },
  };
}
