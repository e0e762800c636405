import { randomUUID } from 'node:crypto';
import { Session, type Runtime } from 'node:inspector/promises';
import { constants, createContext } from 'node:vm';
import { cutOff, SPIN_LIMIT_MS, type Engine, type Guard } from './engine.js';

/** Runs lines in V8's REPL mode, which only Node's inspector offers for a context. */
export class InspectorEngine implements Engine {
  private readonly inspector = new Session();
  private contextId: number | undefined;

  private constructor(
    private readonly scope: { __received?: unknown },
    private readonly guard: Guard,
  ) {
    Object.defineProperty(scope, '__received', { writable: true });
  }

  static async open(scope: object, guard: Guard): Promise<InspectorEngine> {
    const engine = new InspectorEngine(scope, guard);
    const { inspector } = engine;
    const name = randomUUID();
    inspector.connect();
    createContext(scope, { name, importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER });
    inspector.on('Runtime.executionContextCreated', ({ params: { context } }) => {
      if (context.name === name) engine.contextId = context.id;
    });
    // Only to learn the context's id. Left on, it would slow every throw.
    await inspector.post('Runtime.enable');
    await inspector.post('Runtime.disable');
    return engine;
  }

  async run(expression: string): Promise<unknown> {
    const request: Runtime.EvaluateParameterType & { timeout: number; replMode: boolean } = {
      expression,
      contextId: this.contextId,
      timeout: SPIN_LIMIT_MS,
      replMode: true,
    };
    const { result, exceptionDetails } = await this.guard
      .run((): Promise<Runtime.EvaluateReturnType> => this.inspector.post('Runtime.evaluate', request))
      .catch((cause: unknown) => Promise.reject(cutOff(cause)));
    if (exceptionDetails) throw this.fetch(exceptionDetails.exception ?? result);
    return this.fetch(result);
  }

  async declared(): Promise<string[]> {
    return (await this.inspector.post('Runtime.globalLexicalScopeNames', { executionContextId: this.contextId })).names;
  }

  close(): void {
    this.inspector.disconnect();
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
