import { promiseHooks } from 'node:v8';
import { owners } from '../base/owners.js';
import { Run } from '../handler/run.js';
import { typedAt, type Terminal } from '../trace/terminal.js';
import type { Guard } from './engine.js';

const ignore = (): void => {};

/** A line can call into a process's own code, whose rejections stay that process's. */
const madeByProcess = (): boolean => owners.storage.getStore() instanceof Run;

/**
 * Follows a terminal's code through its promises. None of them can end the app as an unhandled rejection,
 * and the traces that it starts belong to the terminal. It needs no listener on `process`.
 */
export class PromiseGuard implements Guard {
  private readonly own = new WeakSet<Promise<unknown>>();
  private fresh: Promise<unknown>[] = [];
  private unhook: (() => void) | undefined;

  constructor(private readonly terminal: Terminal) {
    this.unhook = this.hook();
  }

  run<Result>(code: () => Result): Result {
    // A timer can outlive the terminal.
    const unhook = this.unhook ? undefined : this.hook();
    const outer = typedAt.terminal;
    typedAt.terminal = this.terminal;
    try {
      return code();
    } finally {
      this.leave();
      typedAt.terminal = outer;
      unhook?.();
    }
  }

  close(): void {
    this.unhook?.();
    this.unhook = undefined;
  }

  private hook(): () => void {
    return promiseHooks.createHook({
      init: (promise) => typedAt.terminal === this.terminal && !madeByProcess() && this.fresh.push(promise),
      before: (promise) => this.own.has(promise) && (typedAt.terminal = this.terminal),
      after: (promise) => this.own.has(promise) && this.leave(),
    }) as () => void;
  }

  private leave(): void {
    typedAt.terminal = undefined;
    for (const promise of this.fresh) {
      this.own.add(promise);
      void Promise.prototype.then.call(promise, undefined, ignore);
    }
    this.fresh = [];
  }
}
