import { runAs } from '../base/owners.js';
import type { TraceEvent } from './events.js';
import type { Process } from './process.js';

/** Hears the events of a process, and of all below it. */
export type Watcher = (event: TraceEvent, source: Process) => void;

/** How many trace sinks and statechart subscribers are on the stack. They run in the middle of a step. */
export const observers = { depth: 0 };

export function notify(watchers: readonly Watcher[], event: TraceEvent, source: Process): void {
  // A sink that sends on the connection it traces would otherwise hear itself without end.
  if (observers.depth > 8) return;
  observers.depth++;
  runAs(source.runtime.observer, () => {
    for (const watcher of watchers) watcher(event, source);
  });
  observers.depth--;
}
