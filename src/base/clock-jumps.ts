// Timers stand still while the host sleeps, and the wall clock goes on. One timer looks for that on behalf of all.
import { now } from './clock.js';
import { unowned } from './owners.js';

const CHECK_INTERVAL_MS = 1000;
const listeners = new Set<() => void>();
let timer: NodeJS.Timeout | undefined;
let offset = 0;

function look(): void {
  const drift = Date.now() - now() - offset;
  if (Math.abs(drift) < CHECK_INTERVAL_MS) return;
  offset += drift;
  if (drift > 0) for (const listener of [...listeners]) listener();
}

/** Calls back within a second each time that the wall clock has jumped ahead. Returns the function that ends that. */
export function onClockJump(listener: () => void): () => void {
  if (listeners.add(listener).size === 1 && !timer) {
    offset = Date.now() - now();
    timer = unowned(() => setInterval(look, CHECK_INTERVAL_MS).unref());
  }
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  };
}
