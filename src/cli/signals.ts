import { constants } from 'node:os';
import { now, schedule } from '../base/clock.js';

/** One Ctrl-C can arrive twice: from the terminal, and passed on by npm. */
const REPEAT_WINDOW_MS = 1000;

/**
 * npm runs a script in a shell, and passes a signal to that shell alone. Some shells then die without passing it
 * on, so the loss of the parent is the only sign.
 */
function whenNpmShellDies(stop: () => void): void {
  if (!/^[^&]*(&&[^&]*)*$/.test(process.env.npm_lifecycle_script ?? '&')) return;
  if (!/sockvisor|cli\/main\.js/.test(process.env.npm_lifecycle_script ?? '')) return;
  const parent = process.ppid;
  setInterval(() => process.ppid !== parent && stop(), 100).unref();
}

/** Aborts when the program is asked to stop. Asked again, the program ends at once. */
export function stopRequests(): AbortController {
  const controller = new AbortController();
  let askedAt = Infinity;
  controller.signal.addEventListener('abort', () => (askedAt = now()));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      if (now() - askedAt > REPEAT_WINDOW_MS) process.exit(128 + constants.signals[signal]);
      controller.abort();
    });
  }
  whenNpmShellDies(() => controller.abort());
  return controller;
}

/** How long an app that has stopped waits for a reader of its output who has stalled. */
export const EXIT_FLUSH_MS = 1000;

/** The user's own timers and sockets must not keep a stopped app alive. */
export function exitOnceWritten(timeout: number): void {
  process.stdout.write('', () => process.exit());
  schedule(timeout, () => process.exit());
}
