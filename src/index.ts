export { start, type StartOptions } from './start.js';
export type { App } from './app/app.js';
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
} from './app/refs.js';
export type { ChildInfo, TreeNode } from './app/tree.js';

export { actor, type ActorOptions, type ActorSpec } from './process/actor.js';
export { worker, type WorkerOptions, type WorkerSpec } from './process/worker.js';
export {
  dynamicSupervisor,
  supervisor,
  type DynamicSupervisorOptions,
  type DynamicSupervisorSpec,
  type SupervisorOptions,
  type SupervisorSpec,
} from './supervision/spec.js';
export { server, type ServerOptions, type ServerSpec } from './server/spec.js';
export { client, type ClientOptions, type ClientSpec, type ReconnectOptions } from './client/spec.js';
export { pool, type PoolOptions, type PoolSpec } from './client/pool-spec.js';
export type { Kind, Spec } from './process/spec.js';
export type { Strategy } from './supervision/strategy.js';
export type { RateLimit } from './connection/options.js';
export type { CompressionOptions } from './wire/deflate.js';

export { defineHandler, type Handler } from './connection/handler.js';
export type { Down, WorkerHandler } from './process/handler.js';
export type { Deferred, Self } from './process/self.js';
export type { Conn, SendOptions, Subscription, Upgrade } from './connection/conn.js';
export type { MessageStream, RequestOptions, StreamOptions } from './connection/requests.js';
export type { DialCause, Failure, Redial } from './connection/failure.js';
export {
  refuse,
  refuseBasic,
  refuseBearer,
  type Identity,
  type Refusal,
  type UpgradeRequest,
} from './connection/authentication.js';
export { binary, json, text, type Codec, type RawMessage } from './wire/codec.js';
export { prepare, type Prepared } from './wire/message.js';
export type { CloseCause, CloseInfo } from './wire/close.js';
export type { Broker, BrokerConnection, BrokerListener, BrokerOptions } from './rooms/broker.js';
export type { Member, UserId } from './rooms/rooms.js';
export type { ServerAddress } from './server/listener.js';

export { SockvisorError, type ErrorCode } from './process/errors.js';
export type { Phase } from './process/chart.js';
export type { TraceEvent } from './process/events.js';
export type { ExitReason, Restart } from './process/exit.js';
export type { Status } from './process/status.js';
export type { SwapOptions, SwapResult } from './process/swap.js';
export type { TraceOptions, TraceSink } from './process/trace.js';
export { formatTrace } from './process/trace-line.js';
