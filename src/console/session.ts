import type { AppRuntime } from '../app/runtime.js';
import { describe, orNothing, SockvisorError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { toPlain } from '../base/to-plain.js';
import type { TraceEvent } from '../process/events.js';
import type { Slot } from '../process/slot.js';
import { formatTrace } from '../trace/trace-line.js';
import { trace, type TraceOptions, type TraceSink } from '../trace/trace.js';
import { Commands } from './commands.js';
import type { Evaluator } from './evaluator.js';
import type { Line } from './visit.js';

/** `where` is an expression in `event`. */
export type TraceFlags = Omit<TraceOptions, 'where'> & { where?: string; json?: boolean };

/** Events a second: about what a person can see go by. */
const TRACE_RATE = 100;

/** One terminal's visit. Whatever it began ends when it leaves. */
export class Session extends Commands {
  readonly #traces = new Map<() => void, Slot>();
  readonly #line: Line;
  /** Under `--nodes`, trace events say where they are from. */
  readonly #node: string | undefined;
  #evaluator: Promise<Evaluator> | undefined;

  constructor(runtime: AppRuntime, line: Line) {
    super(runtime);
    this.#line = line;
    this.#node = runtime.host && runtime.nodeName;
    line.signal.addEventListener('abort', () => {
      this.untrace(null);
      void this.#evaluator?.then((evaluator) => evaluator.guard.close?.()).catch(() => {});
    });
  }

  /** A target with `*` in it is a path pattern. */
  trace(target: string, { json, where, ...options }: TraceFlags): { path: string } {
    const pattern = target.includes('*') && { path: target };
    const slot = pattern ? this.runtime.root : this.slot(target);
    const from = this.#node && { node: this.#node };
    const sink = json
      ? (event: TraceEvent): void => this.#line.notify({ event: toPlain({ ...from, ...event }) })
      : undefined;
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

  #print(line: string): void {
    if (!this.#line.behind) this.#line.notify({ line });
  }

  #repl(): Promise<Evaluator> {
    return (this.#evaluator ??= import('./evaluator.js').then(
      ({ Evaluator }) =>
        new Evaluator(this.runtime.app, {
          print: (text) => this.#print(text),
          trace: (slot, sink, options) => this.#trace(slot, sink, options),
        }),
    ));
  }

  #trace(slot: Slot, sink: TraceSink | undefined, options: TraceOptions = {}): () => void {
    const from = this.#node ? printable(`[${this.#node}] `) : '';
    const write = sink ?? ((event: TraceEvent): void => this.#line.notify({ line: from + formatTrace(event) }));
    const stop = trace(slot, write, { rate: TRACE_RATE, ...options }, () => this.#line.behind);
    const end = (): void => {
      this.#traces.delete(end);
      stop();
    };
    this.#traces.set(end, slot);
    if (this.#line.signal.aborted) end();
    return end;
  }

  #predicate(expression: string): (event: TraceEvent) => boolean {
    let test: (event: TraceEvent) => unknown;
    try {
      test = new Function('event', `return (${expression}\n)`) as typeof test;
    } catch (error) {
      throw new SockvisorError('INVALID_ARGUMENT', `--where is not an expression (${describe(error)}). Fix it.`);
    }
    // Events differ in their fields, so `event.data.includes('x')` must be able to pass over some.
    return (event) => Boolean(orNothing(() => test(event)));
  }
}
