import { inspect, types } from 'node:util';
import { createContext } from 'node:vm';
import type { App } from '../public/app.js';
import { describe } from '../base/errors.js';
import type { Terminal } from '../trace/terminal.js';
import { runLine } from './engine.js';
import { guardFor, type Guard } from './guard.js';
import { scopeFor } from './scope.js';

const MAX_TEXT = 200_000;

function show(value: unknown): string {
  const text = inspect(value, { depth: 5, breakLength: 100 });
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
}

function showThrown(thrown: unknown): string {
  if (!types.isNativeError(thrown)) return `Uncaught ${show(thrown)}`;
  return `Uncaught ${thrown.name}${'code' in thrown ? ` [${String(thrown.code)}]` : ''}: ${describe(thrown)}`;
}

/**
 * Runs a terminal's code inside the app. Node's `repl` module stays at the terminal's end,
 * because loading it changes how the whole program handles errors.
 */
export class Evaluator {
  private readonly scope: { _?: unknown; _error?: unknown };
  private readonly remembered: typeof this.scope = {};
  readonly guard: Guard;

  constructor(app: App, terminal: Terminal) {
    const complain = (error: unknown): void => terminal.print(showThrown(error));
    const guard = (this.guard = guardFor(terminal, complain));
    const scope = scopeFor(app, terminal.print, (callback) => (...args) => {
      new Promise((resolve) => resolve(guard.run(() => callback(...args)))).catch(complain);
    });
    this.scope = createContext(scope);
  }

  /** A promise is awaited, whether or not the line says so. */
  async evaluate(expression: string): Promise<{ text: string; failed: boolean }> {
    try {
      const value = await this.run(expression);
      this.remember('_', value);
      return { text: show(value), failed: false };
    } catch (error) {
      this.remember('_error', error);
      return { text: showThrown(error), failed: true };
    }
  }

  /** What may follow `a.b.`, or with no path begin a line. */
  async properties(path: string[]): Promise<string[]> {
    const names = new Set<string>();
    const [value] = (await this.run(`[${path.join('.') || 'globalThis'}]`).catch(() => [])) as unknown[];
    for (let object = value; object !== undefined && object !== null; object = Object.getPrototypeOf(object)) {
      if (path.length > 0 && Object.getPrototypeOf(object) === null && object !== value) break;
      if (!Array.isArray(object) && !ArrayBuffer.isView(object) && typeof object !== 'string') {
        for (const name of Object.getOwnPropertyNames(object)) names.add(name);
      }
    }
    return [...names].filter((name) => /^(?!__|constructor$)[a-z_$][\w$]*$/i.test(name)).sort();
  }

  /** A variable of that name that the user has set is theirs from then on, as in Node's REPL. */
  private remember(name: '_' | '_error', value: unknown): void {
    const { scope, remembered } = this;
    if (Object.is(scope[name], remembered[name])) scope[name] = remembered[name] = value;
  }

  private async run(line: string): Promise<unknown> {
    return this.guard.run(() => runLine(line, this.scope));
  }
}
