/** A value, or a promise of it. */
export type Awaitable<Value> = Value | PromiseLike<Value>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Calls `step`, and gives `failed` what it throws or rejects with. */
export function guarded<Result>(step: () => Result, failed: (error: unknown) => void = () => {}): Result | undefined {
  try {
    const result = step();
    if (isThenable(result)) result.then(undefined, failed);
    return result;
  } catch (error) {
    return void failed(error);
  }
}

export type Deferred<Value = void> = {
  promise: Promise<Value>;
  resolve(value: Value): void;
  reject(error: unknown): void;
};

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<Value = void>(): Deferred<Value> {
  const settle = {} as Deferred<Value>;
  settle.promise = new Promise((resolve, reject) => Object.assign(settle, { resolve, reject }));
  return settle;
}
