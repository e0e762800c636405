export { start, type StartOptions } from './start.js';
export type { App } from './public/app.js';
export type {
  ActorRef,
  ClientRef,
  ConnectionRef,
  PoolRef,
  ProcessRef,
  Ref,
  RefOf,
  ServerRef,
  SupervisorRef,
  WaitOptions,
  WorkerRef,
} from './public/refs.js';
export type { ChildInfo } from './public/refs.js';
export type { TreeNode } from './public/app.js';

export { actor, type ActorOptions, type ActorSpec } from './public/actor.js';
export { worker, type WorkerOptions, type WorkerSpec } from './public/worker.js';
export {
  dynamicSupervisor,
  supervisor,
  type DynamicSupervisorOptions,
  type DynamicSupervisorSpec,
  type SupervisorOptions,
  type SupervisorSpec,
} from './public/supervisor.js';
export { journal, type JournalOptions, type JournalSpec } from './rooms/journal/spec.js';
export type { PresenceEntry } from './public/app.js';
export type { FollowOptions, FollowResult, JournalMessage, PresenceChange } from './public/self.js';
export { server, type ServerOptions, type ServerSpec } from './public/server.js';
export { client, type ClientOptions, type ClientSpec, type ReconnectOptions } from './public/client.js';
export { pool, type PoolOptions, type PoolSpec } from './public/pool.js';
export type { Kind, Spec } from './process/spec.js';
export type { Strategy } from './public/supervisor.js';
export type { RateLimit } from './public/connection-options.js';
export type { CompressionOptions } from './wire/deflate.js';

export { defineHandler, type Handler } from './public/handler.js';
export type { Down, WorkerHandler } from './public/callbacks.js';
export type { CallbackName, Carrier, ErrorReport, Invocation, Middleware } from './public/middleware.js';
export type { InfoMessage, Infos, Processes, Protocol, RoomName, Rooms } from './public/declared.js';
export type { Deferred, Self } from './public/self.js';
export type { Conn, SendOptions, Subscription, Upgrade } from './public/conn.js';
export type { MessageStream, RequestOptions, StreamOptions } from './public/conn.js';
export type { DialCause, Failure, Redial } from './public/failure.js';
export {
  refuse,
  refuseBasic,
  refuseBearer,
  type ClientCertificate,
  type Identity,
  type Refusal,
  type UpgradeRequest,
} from './public/authentication.js';
export { binary, json, text, type Codec, type RawMessage } from './wire/codec.js';
export { prepare, type Prepared } from './wire/message.js';
export type { CloseCause, CloseInfo } from './wire/close.js';
export type {
  Broker,
  BrokerConnection,
  BrokerListener,
  BrokerOperation,
  BrokerOptions,
  BrokerRefusal,
} from './cluster/broker.js';
export type { Member, UserId } from './public/app.js';
export type { ServerAddress } from './public/server.js';

export { SockvisorError, type ErrorCode } from './base/errors.js';
export type { Phase } from './process/chart.js';
export type { TraceEvent } from './process/events.js';
export type { ExitReason, Restart } from './process/exit.js';
export type { Status } from './process/status.js';
export type { SwapOptions, SwapResult } from './public/refs.js';
export type { TraceOptions, TraceSink } from './trace/trace.js';
export { formatTrace } from './trace/trace-line.js';
