import type { Socket } from 'node:net';
import type { AppRuntime } from '../app/runtime.js';
import { describe, SockvisorError } from '../base/errors.js';
import { toPlain } from '../base/to-plain.js';
import type { TraceEvent } from '../process/events.js';
import type { Slot } from '../process/slot.js';
import { formatTrace } from '../trace/trace-line.js';
import { trace, type TraceOptions, type TraceSink } from '../trace/trace.js';
import { channel, type Answer, type Ask } from './channel.js';
import { Commands } from './commands.js';
import type { Evaluator } from './evaluator.js';

/** `where` is an expression in `event`. */
export type TraceFlags = Omit<TraceOptions, 'where'> & { where?: string; json?: boolean };

/** Events a second: about what a person can see go by. */
const TRACE_RATE = 100;
/** A terminal that is this far behind is sent nothing more until it catches up. */
const MAX_UNREAD = 256 * 1024;

/** One terminal's visit. Whatever it began ends when it leaves. */
export class Session extends Commands {
  readonly #traces = new Map<() => void, Slot>();
  readonly #socket: Socket;
  readonly #send: (answer: Answer) => void;
  #evaluator: Promise<Evaluator> | undefined;

  constructor(runtime: AppRuntime, socket: Socket) {
    super(runtime);
    this.#socket = socket;
    this.#send = channel<Ask, Answer>(socket, ({ id, command, args }) => void this.#answer(id, command, args));
    socket.resume().on('close', () => {
      this.untrace(null);
      void this.#evaluator?.then((evaluator) => evaluator.close()).catch(() => {});
    });
  }

  /** A target with `*` in it is a path pattern. */
  trace(target: string, { json, where, ...options }: TraceFlags): { path: string } {
    const pattern = target.includes('*') && { path: target };
    const slot = pattern ? this.runtime.root : this.slot(target);
    const sink = json ? (event: TraceEvent): void => this.#send({ event: toPlain(event) }) : undefined;
    this.#trace(slot, sink, {
      ...options,
      ...pattern,
      where: where === undefined ? undefined : this.#predicate(where),
    });
    return { path: pattern ? target : slot.path };
  }

  /** Ends this terminal's traces of the target, or all of them, and says how many there were. */
  untrace(target: string | null): number {
    const only = target === null ? undefined : target.includes('*') ? this.runtime.root : this.slot(target);
    const ending = [...this.#traces].filter(([, slot]) => !only || slot === only);
    for (const [end] of ending) end();
    return ending.length;
  }

  async evaluate(code: string): Promise<{ text: string; failed: boolean }> {
    return (await this.#repl()).evaluate(code);
  }

  async properties(path: string[]): Promise<string[]> {
    return (await this.#repl()).properties(path);
  }

  get #behind(): boolean {
    return this.#socket.writableLength > MAX_UNREAD;
  }

  #print(line: string): void {
    if (!this.#behind) this.#send({ line });
  }

  #repl(): Promise<Evaluator> {
    return (this.#evaluator ??= import('./evaluator.js').then(({ Evaluator }) =>
      Evaluator.open(this.runtime.app, {
        print: (text) => this.#print(text),
        trace: (slot, sink, options) => this.#trace(slot, sink, options),
      }),
    ));
  }

  #trace(slot: Slot, sink: TraceSink | undefined, options: TraceOptions = {}): () => void {
    const write = sink ?? ((event: TraceEvent): void => this.#send({ line: formatTrace(event) }));
    const stop = trace(slot, write, { rate: TRACE_RATE, ...options }, () => this.#behind);
    const end = (): void => {
      this.#traces.delete(end);
      stop();
    };
    this.#traces.set(end, slot);
    if (this.#socket.destroyed) end();
    return end;
  }

  #predicate(expression: string): (event: TraceEvent) => boolean {
    let test: (event: TraceEvent) => unknown;
    try {
      test = new Function('event', `return (${expression}\n)`) as typeof test;
    } catch (error) {
      throw new SockvisorError('INVALID_ARGUMENT', `--where is not an expression (${describe(error)}). Fix it.`);
    }
    return (event) => {
      try {
        return Boolean(test(event));
      } catch {
        // Events differ in their fields, so `event.data.includes('x')` must be able to pass over some.
        return false;
      }
    };
  }

  async #answer(id: number, command: string, args: unknown[]): Promise<void> {
    try {
      const method: unknown = this[command as keyof this];
      if (typeof method !== 'function') {
        throw new SockvisorError('UNSUPPORTED', `The app does not know ${command}. Use its own copy of sockvisor.`);
      }
      this.#send({ id, result: await method.apply(this, args) });
    } catch (error) {
      const code = error instanceof SockvisorError ? error.code : 'UNSUPPORTED';
      this.#send({ id, error: { code, message: describe(error) } });
    }
  }
}
