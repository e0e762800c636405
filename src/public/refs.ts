import type { SecureContextOptions } from 'node:tls';
import type { AnyActor, AnyActorLogic, EventFromLogic, SnapshotFrom } from 'xstate';
import type { Phase } from '../process/chart.js';
import type { Version } from '../process/events.js';
import type { ExitReason } from '../process/exit.js';
import type { Kind, Spec } from '../process/spec.js';
import type { Status } from '../process/status.js';
import type { TraceOptions, TraceSink } from '../trace/trace.js';
import type { RawMessage } from '../wire/codec.js';
import type { Prepared } from '../wire/message.js';
import type { ActorSpec } from './actor.js';
import type { WorkerHandler } from './callbacks.js';
import type { ClientSpec } from './client.js';
import type { Channel, Dialler, MessageStream, RequestOptions, SendOptions, StreamOptions } from './conn.js';
import type { Protocol, ReplyTo, RequestOf } from './declared.js';
import type { Handler } from './handler.js';
import type { PoolSpec } from './pool.js';
import type { ServerAddress, ServerSpec } from './server.js';
import type { DynamicSupervisorSpec, SupervisorPolicy, SupervisorSpec } from './supervisor.js';
import type { WorkerSpec } from './worker.js';

/** How long to wait, in milliseconds. */
export interface WaitOptions {
  timeout?: number;
}

/** How to go about a swap. */
export interface SwapOptions {
  /** How long callbacks in progress may take. Default 5000. */
  timeout?: number;
  /** Tries the handler on this share of the connections, from 0 to 1. The rest, and new ones, keep the old. */
  share?: number;
  /** Tries the handler on the connections that this accepts. */
  where?: (connection: { path: string; user: string | undefined }) => boolean;
  /**
   * Rolls back by itself if the new handler crashes more than `crashes` times within `period`, or before a supervisor
   * would give up on it. It stays armed until that handler is replaced everywhere.
   */
  rollbackAfter?: { crashes: number; period: number };
}

/** What a swap or rollback did. */
export interface SwapResult {
  version: Version | null;
  /** How many running processes changed over. */
  processes: number;
}

/** One child of a supervisor. A child that is down is `stopped`. */
export interface ChildInfo {
  id: string;
  path: string;
  kind: Kind;
  name: string | null;
  phase: Phase;
  suspended: boolean;
  restarts: number;
}

/** A handle on any process. Waits time out after 5000 ms unless said otherwise. */
export interface ProcessRef<State = unknown, Cast = unknown, Request = unknown, Reply = unknown, Seen = State> {
  readonly path: string;
  /** Its XState actor, to read: `getSnapshot`, and `subscribe`, which hears phases and not frames. */
  readonly actor: AnyActor;
  /** Says whether the message was accepted. A server or pool passes it to all its connections. */
  cast(message: Cast): boolean;
  call(request: Request, options?: WaitOptions): Promise<[Reply] extends [void] ? unknown : Reply>;
  /** Handles what already waits, runs `terminate`, and exits normally. A permanent child is then restarted. */
  stop(): Promise<void>;
  /** Ends it at once, without `terminate`. */
  kill(): Promise<void>;
  /** Answers even while a callback is stuck, and for a child that is down. */
  status(): Promise<Status>;
  /** The state between two messages. A server or pool gives its connections' states, by id. */
  getState(options?: WaitOptions): Promise<Seen>;
  /** Replaces the state between two messages, on a server or pool that of each connection. */
  replaceState(replace: (state: State) => State, options?: WaitOptions): Promise<Seen>;
  /** Lets the callback in progress finish, and keeps all later messages waiting. */
  suspend(options?: WaitOptions): Promise<void>;
  resume(): Promise<void>;
  /** Traces it and all below it, across restarts, to stdout by default. Returns the function that ends the trace. */
  trace(sink?: TraceSink, options?: TraceOptions): () => void;
  /** Calls back once, when the process that runs now exits. Returns the function that cancels that. */
  monitor(listener: (reason: ExitReason) => void): () => void;
  /** Goes back to the handler before the last swap, or ends a trial on some of the connections. */
  rollback(options?: WaitOptions): Promise<SwapResult>;
}

/** The swap of a connection, a server or a pool. */
export interface HandlerSwap<State = unknown> {
  /** Changes the handler between two messages, all or nothing. It outlasts restarts. */
  swap<Next = State, Message = RawMessage, Data = unknown, Input = unknown, Out = unknown>(
    handler: Handler<Next, Message, Data, Input, unknown, unknown, unknown, Out>,
    options?: SwapOptions,
  ): Promise<SwapResult>;
}

/** A handle on a worker. */
export interface WorkerRef<State = unknown, Cast = unknown, Request = unknown, Reply = unknown> extends ProcessRef<
  State,
  Cast,
  Request,
  Reply
> {
  /** Changes the handler between two messages. It outlasts restarts. */
  swap<Next = State, Input = unknown>(handler: WorkerHandler<Next, Input>, options?: SwapOptions): Promise<SwapResult>;
}

/** A handle on your own XState logic. Its state is the context, and `call` replies with the next snapshot. */
export interface ActorRef<Logic extends AnyActorLogic = AnyActorLogic> extends ProcessRef<
  SnapshotFrom<Logic> extends { context: infer Context } ? Context : unknown,
  EventFromLogic<Logic>,
  EventFromLogic<Logic>,
  SnapshotFrom<Logic>
> {
  /** Changes the logic, keeping the state value, context, timers and children. */
  swap(logic: AnyActorLogic, options?: SwapOptions): Promise<SwapResult>;
}

/** What can be done to a supervisor's children. All but `children` reject when refused. */
export interface Supervising {
  children(): ChildInfo[];
  /** Adds a child and starts it. When `signal` aborts, the child is stopped and removed. */
  startChild<Child extends Spec>(spec: Child, options?: { signal?: AbortSignal }): Promise<RefOf<Child>>;
  /** Stops a child, and keeps it down. */
  terminateChild(id: string): Promise<void>;
  /** Starts a child that is down. */
  restartChild(id: string): Promise<Ref>;
  /** Forgets a child that is down, with any handler swapped into it. */
  deleteChild(id: string): Promise<void>;
}

/** A handle on a supervisor. */
export interface SupervisorRef extends ProcessRef<SupervisorPolicy, never, never>, Supervising {}

/** A handle on one of a server's connections. */
export interface ConnectionRef<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends ProcessRef<State, Cast, Request, Reply>, Channel<Message, Out>, HandlerSwap<State> {
  readonly id: string;
  readonly user: string | undefined;
}

/** A handle on a client. */
export interface ClientRef<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends ConnectionRef<State, Message, Cast, Request, Reply, Out>, Dialler {
  /** Resolves once a link is open, and rejects if the client exits first. No timeout by default. */
  opened(options?: WaitOptions): Promise<void>;
}

/** What can be asked of a server. */
export interface Serving<Connection> {
  address(): ServerAddress;
  connections(): Connection[];
  /** Serves this certificate from the next handshake on. A bad one throws, and changes nothing. */
  setCertificate(certificate: SecureContextOptions): void;
}

/** A handle on a server. */
export interface ServerRef<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends
    ProcessRef<State, Cast, never, unknown, Record<string, State>>,
    Serving<ConnectionRef<State, Message, Cast, Request, Reply, Out>>,
    HandlerSwap<State> {}

/** Which member of a pool to use. */
export interface Routing {
  /** The same key always goes to the same member. Without one, members that are up take turns. */
  key?: string | number;
}

/** What can be asked of a pool. */
export interface Pooling<Member, Message, Out = unknown> {
  send(data: Out | Prepared<Out>, options?: SendOptions & Routing): boolean;
  request(data: Out | Prepared<Out>, options?: RequestOptions<Message> & Routing): Promise<Message>;
  stream(data: Out | Prepared<Out>, options: StreamOptions<Message> & Routing): MessageStream<Message>;
  /** Lends one open member to `use` alone, until that settles. Borrowers wait in line, up to the timeout. */
  checkout<Result>(use: (member: Member) => Result, options?: WaitOptions): Promise<Awaited<Result>>;
}

/** A handle on a pool. A subscription goes to the member that has the fewest. */
export interface PoolRef<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends
    ProcessRef<State, Cast, Request, Reply, Record<string, State>>,
    Pooling<ClientRef<State, Message, Cast, Request, Reply, Out>, Message, Out>,
    Pick<Supervising, 'children' | 'terminateChild' | 'restartChild'>,
    Dialler,
    HandlerSwap<State> {
  /** Whether any member has a link. */
  readonly connected: boolean;
  connections(): ClientRef<State, Message, Cast, Request, Reply, Out>[];
  /** Resolves `true` once no member has anything unsent, or `false` if one with a backlog is down or drops. */
  drained(): Promise<boolean>;
  /** Resolves once every member has a link. No timeout by default. */
  opened(options?: WaitOptions): Promise<void>;
}

/** A handle found by name or path, whose kind is not known. What its process cannot do fails with `UNSUPPORTED`. */
export interface Ref
  extends Omit<ClientRef, 'send' | 'request' | 'stream' | 'swap'>, Supervising, Serving<Ref>, Pooling<Ref, unknown> {
  /** Changes the handler, or an actor's logic, between two messages, all or nothing. It outlasts restarts. */
  swap<Next = unknown, Message = RawMessage, Data = unknown, Input = unknown, Out = unknown>(
    handler: Handler<Next, Message, Data, Input, unknown, unknown, unknown, Out> | AnyActorLogic,
    options?: SwapOptions,
  ): Promise<SwapResult>;
}

/** The ref for a spec, with its handler's types. */
export type RefOf<Of extends Spec> =
  Of extends ServerSpec<infer State, infer Message, infer Cast, infer Request, infer Reply, infer Out>
    ? ServerRef<State, Message, Cast, Request, Reply, Out>
    : Of extends ClientSpec<infer State, infer Message, infer Cast, infer Request, infer Reply, infer Out>
      ? ClientRef<State, Message, Cast, Request, Reply, Out>
      : Of extends PoolSpec<infer State, infer Message, infer Cast, infer Request, infer Reply, infer Out>
        ? PoolRef<State, Message, Cast, Request, Reply, Out>
        : Of extends WorkerSpec<infer State, infer Cast, infer Request, infer Reply>
          ? WorkerRef<State, Cast, Request, Reply>
          : Of extends ActorSpec<infer Logic>
            ? ActorRef<Logic>
            : Of extends SupervisorSpec | DynamicSupervisorSpec
              ? SupervisorRef
              : Ref;

/** A handle on a process whose `Protocol` is declared. Each request has its own reply. */
export interface ProtocolRef<Of extends Protocol> extends Omit<Ref, 'cast' | 'call'> {
  cast(message: Of extends { cast: infer Cast } ? Cast : never): boolean;
  call<Request extends RequestOf<Of['call']>>(
    request: Request,
    options?: WaitOptions,
  ): Promise<ReplyTo<Of['call'], Request>>;
}

/** The ref for a member of `Processes`. */
export type DeclaredRef<Of> = Of extends Spec ? RefOf<Of> : Of extends Protocol ? ProtocolRef<Of> : never;
