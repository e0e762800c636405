import v8 from 'node:v8';
import { PLATFORM } from '../base/platform.js';
import { owners, runAs, type Owner } from '../base/owners.js';
import { Run } from '../handler/run.js';
import { terminalsByOwner, typedAt, type Terminal } from '../trace/terminal.js';

/** Keeps what a terminal's code leaves behind from harming the app. */
export interface Guard {
  run<Result>(code: () => Result): Result;
  close?(): void;
}

const ignore = (): void => {};

/** A line can call into a process's own code, whose rejections stay that process's. */
const madeByProcess = (): boolean => owners.storage.getStore() instanceof Run;

/**
 * Follows a terminal's code through its promises. None of them can end the app as an unhandled rejection,
 * and the traces that it starts belong to the terminal. It needs no listener on `process`.
 */
class PromiseGuard implements Guard {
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
    return v8.promiseHooks.createHook({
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

/** On Bun and Deno no promise hook sees into a context. There the code is followed by its owner, which needs containment. */
export function guardFor(terminal: Terminal, complain: (error: unknown) => void): Guard {
  if (PLATFORM === 'Node') return new PromiseGuard(terminal);
  const owner: Owner = { path: 'the console', tracked: true, strayed: complain };
  terminalsByOwner.set(owner, terminal);
  return { run: (code) => runAs(owner, code) };
}
