import { once } from 'node:events';
import { Agent, createServer, type IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { App, UserId } from '../public/app.js';
import type { WorkerHandler } from '../public/callbacks.js';
import { client } from '../public/client.js';
import type { Handler } from '../public/handler.js';
import type { ConnectionRef, WorkerRef } from '../public/refs.js';
import { server } from '../public/server.js';
import { worker } from '../public/worker.js';
import { boot } from '../app/boot.js';
import { checkSpec } from '../app/kinds.js';
import type { AppRuntime } from '../app/runtime.js';
import { now } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import { anything, between, demand, listOf, object, oneOf, shape, string, type Checks } from '../base/options.js';
import { nextTurn } from '../base/turns.js';
import { Connection } from '../connection/connection.js';
import type { Process } from '../process/process.js';
import type { Spec } from '../process/spec.js';
import { checkUserId } from '../public/authentication.js';
import { interceptingChecks, type Middleware } from '../public/middleware.js';
import { refTo } from '../refs/ref.js';
import { journal, type JournalOptions } from '../rooms/journal/spec.js';
import { trace } from '../trace/trace.js';
import { checkCodec } from '../wire/codec-check.js';
import type { RawMessage } from '../wire/codec.js';
import { serverHandshake } from '../wire/frames/handshake.js';
import { upgradeAsClient } from './client-upgrade.js';
import { FakeClock } from './fake-clock.js';
import { socketPair } from './memory-socket.js';
import { peerOn, type PeerOptions, type TestPeer } from './peer.js';
import { siblingsSpec, startSiblings, type Siblings } from './siblings.js';

/** What `drive` takes. */
export interface DriveOptions<Heard = RawMessage> extends PeerOptions<Heard> {
  /** What the handler is for. Default `server`. A client gets one link, and does not redial. */
  as?: 'server' | 'client' | 'worker';
  input?: unknown;
  /** Gives the app a journal in memory, for a handler that follows. */
  journal?: Omit<JournalOptions, 'id'>;
  /** On a server, who the peer is. `authenticate` is then not called. */
  user?: UserId;
  /** With `user`, `conn.data`. */
  data?: unknown;
  /** The other processes that the handler calls, casts to or monitors. */
  siblings?: Siblings;
  /** As its spec and supervisors would give it. */
  middleware?: readonly Middleware[];
}

/** A handler that runs in memory. What returns a promise resolves once the handler has nothing left to do. */
export interface Driver<State = unknown, Ref = ConnectionRef<State>> {
  readonly app: App;
  readonly ref: Ref;
  readonly state: State;
  /** What its callbacks have thrown, and those of its siblings. */
  readonly crashes: readonly unknown[];
  /** Moves the clock of `after` and `every`, which stands still otherwise. */
  advance(ms: number): Promise<void>;
  /** Waits for what was sent through `ref` or `app`. */
  settle(): Promise<void>;
  stop(): Promise<void>;
}

const SETTLE_TIMEOUT_MS = 5000;
/** Turns of the event loop in which a frame goes out, is answered, and the answer is taken. */
const QUIET_TURNS = 4;

const checkOptions = shape({
  as: oneOf('server', 'client', 'worker'),
  input: anything,
  journal: object,
  user: checkUserId,
  data: anything,
  siblings: object,
  middleware: interceptingChecks.middleware,
  path: string,
  headers: object,
  protocols: listOf(string),
  codec: checkCodec,
} satisfies Checks<DriveOptions>);

/** A callback that awaits the peer's reply has done all that it can. */
function working(process: Process): boolean {
  const { mailbox } = process;
  const awaitsPeer = process instanceof Connection && process.awaitsReplies && mailbox.busy;
  return !awaitsPeer && (mailbox.busy || (mailbox.length > 0 && !mailbox.suspended));
}

async function settle(runtime: AppRuntime): Promise<void> {
  const until = now() + SETTLE_TIMEOUT_MS;
  for (let quiet = 0; quiet < QUIET_TURNS; quiet++) {
    runtime.rooms.presence.hurry();
    await nextTurn();
    const busy = [...runtime.tree.walk()].find(({ live }) => live && working(live));
    if (!busy) continue;
    if (now() > until) {
      const advice = 'If it awaits a fake timer, advance that before you await the driver.';
      throw new SockvisorError('TIMEOUT', `A callback of ${busy.path} outlasted ${SETTLE_TIMEOUT_MS} ms. ${advice}`);
    }
    quiet = 0;
  }
}

/** Runs a worker's handler with a fake clock. */
export function drive<State, Input, Cast, Request, Reply>(
  handler: WorkerHandler<State, Input, Cast, Request, Reply>,
  options: { as: 'worker'; input?: Input },
): Promise<Driver<State, WorkerRef<State, Cast, Request, Reply>>>;
/** The same, with a journal in memory. */
export function drive<State, Input, Cast, Request, Reply>(
  handler: WorkerHandler<State, Input, Cast, Request, Reply>,
  options: { as: 'worker'; input?: Input; journal: Omit<JournalOptions, 'id'> },
): Promise<Driver<State, WorkerRef<State, Cast, Request, Reply>>>;
/** The same, with siblings or middleware. */
export function drive<State, Input, Cast, Request, Reply>(
  handler: WorkerHandler<State, Input, Cast, Request, Reply>,
  options: { as: 'worker'; input?: Input } & Pick<DriveOptions, 'journal' | 'siblings' | 'middleware'>,
): Promise<Driver<State, WorkerRef<State, Cast, Request, Reply>>>;
/** Runs a connection's handler with no socket and a fake clock. The test plays the peer. */
export function drive<State, Message, Data, Input, Cast, Request, Reply, Heard = RawMessage, Out = unknown>(
  handler: Handler<State, Message, Data, Input, Cast, Request, Reply, Out>,
  options?: DriveOptions<Heard>,
): Promise<Driver<State, ConnectionRef<State, Message, Cast, Request, Reply, Out>> & TestPeer<Heard>>;
export async function drive(handler: Handler, options: DriveOptions<unknown> = {}): Promise<unknown> {
  demand(checkOptions, options, 'drive');
  const { as = 'server', input, path = '/', headers, protocols, codec, user, data, siblings = {} } = options;
  if ((user !== undefined && as !== 'server') || (user === undefined && data !== undefined)) {
    throw new SockvisorError('INVALID_ARGUMENT', "drive: user is for a server's connection, and data goes with it.");
  }
  const asUser: Middleware = ({ callback }, next) => (callback === 'authenticate' ? { user, data } : next());
  const middleware = [...(options.middleware ?? []), ...(user === undefined ? [] : [asUser])];
  const [near, far] = socketPair();
  // It parses the handshake, and never listens.
  const http = createServer();
  const common = { id: 'test', handler, input, middleware };
  const agent = Object.assign(new Agent(), { createConnection: () => far });
  const spec: Spec = {
    worker: () => worker(common),
    server: () => server({ ...common, server: http, heartbeat: false }),
    client: () =>
      client({
        ...common,
        url: `ws://localhost${path}`,
        headers,
        protocols,
        agent,
        heartbeat: false,
        reconnect: false,
      }),
  }[as]();
  const kept = options.journal && journal({ id: 'journal', ...options.journal });
  const others = siblingsSpec(siblings);
  for (const each of kept ? [spec, others, kept] : [spec, others]) checkSpec(each, '');

  const clock = new FakeClock();
  const crashes: unknown[] = [];
  const prepare = async (runtime: AppRuntime): Promise<void> => {
    const slot = await startSiblings(runtime, Object.keys(siblings), others);
    trace(slot, (event) => void (event.type === 'crash' && crashes.push(event.error)));
  };
  const runtime = await boot(spec, { logger: false }, { clock, journal: kept, ...(options.siblings && { prepare }) });
  let process = runtime.root.process as Process;
  trace(runtime.root, (event) => {
    if (event.type === 'crash') crashes.push(event.error);
    if (event.type === 'start') process = runtime.find(event.path) ?? process;
  });

  async function link(): Promise<TestPeer<unknown>> {
    http.emit('connection', as === 'server' ? far : near);
    if (as === 'server') return peerOn(near, await upgradeAsClient(near, options), codec, () => settle(runtime));
    const [request] = (await once(http, 'upgrade')) as [IncomingMessage, Duplex];
    const { response, agreement } = serverHandshake(request, { protocols });
    near.write(response);
    return peerOn(near, agreement!, codec, () => settle(runtime));
  }

  try {
    const peer = as === 'worker' ? {} : await link();
    await settle(runtime);
    const driver: Driver<unknown, unknown> = {
      app: runtime.app,
      ref: refTo(process),
      crashes,
      get state() {
        return process.readState();
      },
      async advance(ms) {
        demand(between(0, Number.MAX_SAFE_INTEGER, 'milliseconds'), ms, 'advance', 'its argument');
        await settle(runtime);
        await clock.advance(ms, () => settle(runtime));
      },
      settle: () => settle(runtime),
      stop: () => runtime.app.stop(),
    };
    return Object.defineProperties(driver, Object.getOwnPropertyDescriptors(peer));
  } catch (error) {
    await runtime.app.stop();
    throw crashes[0] ?? error;
  }
}
