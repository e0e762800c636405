import { randomUUID } from 'node:crypto';
import { Session, type Runtime } from 'node:inspector/promises';
import { inspect, types } from 'node:util';
import { constants, createContext } from 'node:vm';
import type { App } from '../api/app.js';
import { describe } from '../base/errors.js';
import type { Terminal } from '../trace/terminal.js';
import { PromiseGuard } from './promise-guard.js';
import { scopeFor } from './scope.js';

/** A line that spins blocks the whole app, so it is cut off after this long. */
const SPIN_LIMIT = 2000;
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
 * Runs a terminal's code inside the app, in V8's REPL mode. Node's `repl` module stays at the terminal's end,
 * because loading it changes how the whole program handles errors.
 */
export class Evaluator {
  private readonly inspector = new Session();
  private readonly promiseGuard: PromiseGuard;
  private readonly scope: { _?: unknown; _error?: unknown; __received?: unknown };
  private contextId: number | undefined;

  private constructor(app: App, terminal: Terminal) {
    this.promiseGuard = new PromiseGuard(terminal);
    const complain = (error: unknown): void => terminal.print(showThrown(error));
    this.scope = scopeFor(app, terminal.print, (callback) => (...args) => {
      new Promise((resolve) => resolve(this.promiseGuard.run(() => callback(...args)))).catch(complain);
    });
    Object.defineProperty(this.scope, '__received', { writable: true });
  }

  static async open(app: App, terminal: Terminal): Promise<Evaluator> {
    const evaluator = new Evaluator(app, terminal);
    const { inspector, scope } = evaluator;
    const name = randomUUID();
    inspector.connect();
    createContext(scope, { name, importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER });
    inspector.on('Runtime.executionContextCreated', ({ params: { context } }) => {
      if (context.name === name) evaluator.contextId = context.id;
    });
    // Only to learn the context's id. Left on, it would slow every throw.
    await inspector.post('Runtime.enable');
    await inspector.post('Runtime.disable');
    return evaluator;
  }

  /** A promise is awaited, whether or not the line says so. */
  async evaluate(expression: string): Promise<{ text: string; failed: boolean }> {
    try {
      const value = await this.run(expression, { replMode: true });
      this.scope._ = value;
      return { text: show(value), failed: false };
    } catch (error) {
      this.scope._error = error;
      return { text: showThrown(error), failed: true };
    }
  }

  /** What may follow `a.b.`, or with no path begin a line. */
  async properties(path: string[]): Promise<string[]> {
    const names = new Set<string>();
    if (path.length === 0) {
      const lexical = await this.inspector.post('Runtime.globalLexicalScopeNames', {
        executionContextId: this.contextId,
      });
      for (const name of lexical.names) names.add(name);
    }
    const [value] = (await this.run(`[${path.join('.') || 'globalThis'}]`).catch(() => [])) as unknown[];
    for (let object = value; object !== undefined && object !== null; object = Object.getPrototypeOf(object)) {
      if (path.length > 0 && Object.getPrototypeOf(object) === null && object !== value) break;
      if (!Array.isArray(object) && !ArrayBuffer.isView(object) && typeof object !== 'string') {
        for (const name of Object.getOwnPropertyNames(object)) names.add(name);
      }
    }
    return [...names].filter((name) => /^(?!__|constructor$)[a-z_$][\w$]*$/i.test(name)).sort();
  }

  close(): void {
    this.promiseGuard.close();
    this.inspector.disconnect();
  }

  private async run(expression: string, mode?: { replMode: boolean }): Promise<unknown> {
    const request: Runtime.EvaluateParameterType & { timeout: number } = {
      expression,
      contextId: this.contextId,
      timeout: SPIN_LIMIT,
      ...mode,
    };
    const { result, exceptionDetails } = await this.promiseGuard
      .run((): Promise<Runtime.EvaluateReturnType> => this.inspector.post('Runtime.evaluate', request))
      .catch((cause: unknown) => {
        throw new Error(`The line did not finish. One that spins is cut off after ${SPIN_LIMIT} ms.`, { cause });
      });
    if (exceptionDetails) throw this.fetch(exceptionDetails.exception ?? result);
    return this.fetch(result);
  }

  /** The inspector gives a description of a value. This gets the value, and it answers before it returns. */
  private fetch({ objectId, value, unserializableValue }: Runtime.RemoteObject): unknown {
    void this.inspector.post('Runtime.callFunctionOn', {
      executionContextId: this.contextId,
      functionDeclaration: '(value) => { globalThis.__received = value; }',
      arguments: [{ objectId, value: value as unknown, unserializableValue }],
    });
    if (objectId) void this.inspector.post('Runtime.releaseObject', { objectId });
    return this.scope.__received;
  }
}
