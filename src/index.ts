export { start, type StartOptions } from './start.js';
export type { App } from './api/app.js';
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
} from './api/refs.js';
export type { ChildInfo } from './api/refs.js';
export type { TreeNode } from './api/app.js';

export { actor, type ActorOptions, type ActorSpec } from './api/actor.js';
export { worker, type WorkerOptions, type WorkerSpec } from './api/worker.js';
export {
  dynamicSupervisor,
  supervisor,
  type DynamicSupervisorOptions,
  type DynamicSupervisorSpec,
  type SupervisorOptions,
  type SupervisorSpec,
} from './api/supervisor.js';
export { journal, type JournalOptions, type JournalSpec } from './rooms/journal/spec.js';
export type { PresenceEntry } from './api/app.js';
export type { FollowOptions, FollowResult, JournalMessage, PresenceChange } from './api/self.js';
export { server, type ServerOptions, type ServerSpec } from './api/server.js';
export { client, type ClientOptions, type ClientSpec, type ReconnectOptions } from './api/client.js';
export { pool, type PoolOptions, type PoolSpec } from './api/pool.js';
export type { Kind, Spec } from './process/spec.js';
export type { Strategy } from './api/supervisor.js';
export type { RateLimit } from './api/connection-options.js';
export type { CompressionOptions } from './wire/deflate.js';

export { defineHandler, type Handler } from './api/handler.js';
export type { Down, WorkerHandler } from './api/callbacks.js';
export type { Deferred, Self } from './api/self.js';
export type { Conn, SendOptions, Subscription, Upgrade } from './api/conn.js';
export type { MessageStream, RequestOptions, StreamOptions } from './api/conn.js';
export type { DialCause, Failure, Redial } from './api/failure.js';
export {
  refuse,
  refuseBasic,
  refuseBearer,
  type ClientCertificate,
  type Identity,
  type Refusal,
  type UpgradeRequest,
} from './api/authentication.js';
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
export type { Member, UserId } from './api/app.js';
export type { ServerAddress } from './api/server.js';

export { SockvisorError, type ErrorCode } from './base/errors.js';
export type { Phase } from './process/chart.js';
export type { TraceEvent } from './process/events.js';
export type { ExitReason, Restart } from './process/exit.js';
export type { Status } from './process/status.js';
export type { SwapOptions, SwapResult } from './api/refs.js';
export type { TraceOptions, TraceSink } from './trace/trace.js';
export { formatTrace } from './trace/trace-line.js';
