// Hands an uncaught error to the owner of the work that raised it. One with no owner is left to Node.

import type { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { describe, isA } from '../base/errors.js';
import { owners, unowned } from '../base/owners.js';
import { immediate, microtask } from '../base/turns.js';
import { makerOf, notePromiseMakers } from './promise-owners.js';
import { nodeFlags } from '../base/platform.js';

const REJECTION = 'unhandledRejection';
const ignore = (): void => {};

/** Before 20.20, 22.22 and 24, a stack overflow ends the program with code 7 while AsyncLocalStorage is on. */
export function canContain(version = process.versions.node): boolean {
  const [major = 0, minor = 0] = version.split('.').map(Number);
  return major >= 24 || (major === 22 && minor >= 22) || (major === 20 && minor >= 20);
}

function rejectionMode(): string {
  return [...nodeFlags().matchAll(/--unhandled[-_]rejections[= ]+"?([\w-]+)/g)].at(-1)?.[1] ?? 'throw';
}

/** Returns the function that begins containment for one app, which returns the one that ends it. */
function install(): () => () => void {
  const mode = rejectionMode();
  let apps = 0;
  let passingOn = false;
  let stopNoting: (() => void) | undefined;
  /** Rejections with no owner, in order, that Node is yet to hear of. */
  const fatal: unknown[] = [];

  // A monitor changes nothing by being there. It stays, since a stray can come after its app has stopped.
  process.on('uncaughtExceptionMonitor', (error) => {
    const owner = passingOn ? undefined : owners.storage.getStore();
    if (!owner) return;
    process.prependOnceListener('uncaughtException', ignore);
    microtask(() => process.off('uncaughtException', ignore));
    unowned(() => owner.strayed(error));
  });

  /** With any listener for rejections, Node takes them for handled. So where this is the only one, it does Node's part. */
  function onRejection(reason: unknown, promise: unknown): void {
    const owner = makerOf(promise) ?? owners.storage.getStore();
    const alone = process.listenerCount(REJECTION) === 1;
    // Under `strict` the monitor has seen it already.
    if (owner && mode !== 'strict') unowned(() => owner.strayed(reason));
    if (!alone) return;
    if (mode === 'warn-with-error-code' && !owner) {
      process.emitWarning(inspect(reason), 'UnhandledPromiseRejectionWarning');
      process.exitCode = 1;
    }
    if (mode !== 'throw') return;
    const heard = process.listenerCount('uncaughtException') > 0 && !process.hasUncaughtExceptionCaptureCallback();
    if (owner || heard) passOn(reason);
    else if (fatal.push(reason) === 1) process.nextTick(rejectAgain);
  }

  /** Only Node can print one as it does, and exit. By now it has gone through the rest of this turn's. */
  function rejectAgain(): void {
    process.off(REJECTION, onRejection);
    immediate(listen);
    for (const reason of fatal.splice(0)) void Promise.reject(reason);
  }

  function passOn(reason: unknown): void {
    const error = isA(reason, Error)
      ? reason
      : Object.assign(new Error(`A promise rejected with ${describe(reason)}`, { cause: reason }), {
          code: 'ERR_UNHANDLED_REJECTION',
        });
    passingOn = true;
    try {
      for (const event of ['uncaughtExceptionMonitor', 'uncaughtException'])
        (process as EventEmitter).emit(event, error, REJECTION);
    } finally {
      passingOn = false;
    }
  }

  /** First in line, so that a `once` listener of the program's is still there to be counted. */
  function listen(): void {
    process.off(REJECTION, onRejection);
    if (apps > 0) process.prependListener(REJECTION, onRejection);
  }

  return () => {
    owners.tracking = true;
    if (apps++ === 0) stopNoting = notePromiseMakers();
    listen();
    return () => {
      if (--apps === 0) stopNoting?.();
      listen();
    };
  };
}

export function containStrays(): () => void {
  return (owners.containing ??= install())();
}
