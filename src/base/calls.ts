// Asking and awaiting an answer: of a process, another node, the primary, its hub or an app's console.
import { schedule } from './clock.js';
import { describe, isA, SockvisorError, type ErrorCode } from './errors.js';

export type CallId = number | string;

/** A caller who waits. It settles once; later answers are ignored. */
export interface Call {
  readonly id: CallId;
  resolve(value?: unknown): void;
  reject(error: unknown): void;
  readonly settled: boolean;
  /** Whether the process has begun on it. */
  taken: boolean;
}

/** An error, as it crosses between OS processes. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  /** Where the wire can carry any value. */
  readonly cause?: unknown;
}

export interface Answer {
  readonly result?: unknown;
  readonly failure?: Failure;
}

export interface CallOptions {
  /** After this long it rejects with `TIMEOUT`, in the words of `late`. */
  readonly timeout?: number;
  late?(): string;
  /** Where the wire leaves no room for a number. No two open calls may share it. */
  readonly id?: string;
  /** For a question to many: takes each answer, and says whether it was the last. */
  collect?(result: unknown): boolean;
}

export function failureOf(error: unknown, otherwise: ErrorCode): Failure {
  return { code: isA(error, SockvisorError) ? error.code : otherwise, message: describe(error) };
}

/** Does the work that another OS process asked for. A result that cannot be sent is a failure too. */
export async function respond(
  work: () => unknown,
  otherwise: ErrorCode,
  send: (answer: Answer, error?: unknown) => void,
): Promise<void> {
  try {
    send({ result: await work() });
  } catch (error) {
    send({ failure: failureOf(error, otherwise) }, error);
  }
}

/** Everyone who waits for one party, so that its end can reject them all at once. */
export class Calls {
  closedBy: unknown;
  private readonly open = new Map<CallId, Call>();
  private lastId = 0;
  private cursor: Iterator<Call, undefined> | undefined;
  private head: Call | undefined;

  get size(): number {
    return this.open.size;
  }

  /** For a party that answers in order. */
  get oldest(): Call | undefined {
    if (this.open.size === 0) return undefined;
    // One iterator throughout: a new one would step over every entry that the map has had and lost.
    if (!this.head || this.head.settled) this.head = (this.cursor ??= this.open.values()).next().value;
    return this.head;
  }

  /** What `send` throws rejects the call. */
  wait(send: (call: Call) => void, options: CallOptions = {}): Promise<unknown> {
    const { timeout = Infinity, late, collect, id = ++this.lastId } = options;
    return new Promise((resolve, reject) => {
      if (this.closedBy) return reject(this.closedBy);
      const settle = (finish: (value: unknown) => void) => (value?: unknown) => {
        if (call.settled) return;
        cancel();
        this.open.delete(id);
        call.settled = true;
        finish(value);
      };
      const finish = settle(resolve);
      const take = collect ? (value: unknown): void => void (collect(value) && finish()) : finish;
      const call = { id, resolve: take, reject: settle(reject), settled: false, taken: false };
      const cancel = schedule(timeout, () => call.reject(new SockvisorError('TIMEOUT', late?.() ?? 'No answer came.')));
      this.open.set(id, call);
      try {
        send(call);
      } catch (error) {
        call.reject(error);
      }
    });
  }

  /** Settles as `work` does, unless the party goes first. */
  until<Result>(work: Promise<Result>): Promise<Result> {
    work.catch(() => {});
    return this.wait((call) => void work.then(call.resolve, call.reject)) as Promise<Result>;
  }

  answer(id: CallId, { result, failure }: Answer): void {
    if (failure)
      this.open
        .get(id)
        ?.reject(
          new SockvisorError(failure.code, failure.message, 'cause' in failure ? { cause: failure.cause } : undefined),
        );
    else this.open.get(id)?.resolve(result);
  }

  resolve(): void {
    for (const call of this.open.values()) call.resolve(undefined);
  }

  reject(error: unknown, which: (call: Call) => boolean = () => true): void {
    for (const call of this.open.values()) if (which(call)) call.reject(error);
  }

  /** The party has gone. Later calls reject too. */
  close(error: unknown): void {
    this.reject((this.closedBy ??= error));
  }
}
