import { Console } from 'node:console';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { Writable } from 'node:stream';
import type { App } from '../public/app.js';

/** What literals and syntax make must stay the context's own, or `[] instanceof Array` would be false there. */
const INTRINSIC = 'Object Array Function RegExp Promise String Number Boolean Symbol BigInt eval globalThis'.split(' ');

type Callback = (...args: unknown[]) => unknown;

/** The globals of a terminal's code: the program's, with `app`, and with output and timers that are its own. */
export function scopeFor(app: App, print: (text: string) => void, guard: (callback: Callback) => Callback): object {
  const output = new Writable({
    write(chunk: Buffer, _, done) {
      print(chunk.toString().replace(/\n$/, ''));
      done();
    },
  });
  const timer =
    (start: (callback: Callback, ...rest: never[]) => { unref(): unknown } | void) =>
    (callback: Callback, ...rest: never[]): unknown =>
      start(guard(callback), ...rest)?.unref();
  const scope: Record<string, unknown> = {
    app,
    console: new Console(output),
    require: createRequire(resolve('repl')),
    setTimeout: timer(setTimeout),
    setInterval: timer(setInterval),
    setImmediate: timer(setImmediate),
    queueMicrotask: timer(queueMicrotask),
  };
  for (const name of Object.getOwnPropertyNames(globalThis)) {
    if (INTRINSIC.includes(name) || Object.hasOwn(scope, name)) continue;
    // Some of Node's globals load a module, or warn, when they are first read.
    Object.defineProperty(scope, name, {
      configurable: true,
      get: (): unknown => Reflect.get(globalThis, name),
      set: (value: unknown) => Object.defineProperty(scope, name, { value, writable: true }),
    });
  }
  return scope;
}
