import { isObject } from '../base/options.js';
import type { Process } from '../process/process.js';

const OPTIONS = { send: ['binary'], publish: ['exceptSelf', 'except'] };
/** By the handler's code where there is one, so that all the connections of a server warn once between them. */
const warned = new WeakMap<object, Set<string>>();

/** For a mistake that harms nothing else, and would go unnoticed. */
export function warnOnce(process: Process, topic: string, detail: string): void {
  const owner = process.slot.code ?? process.slot;
  const topics = warned.get(owner) ?? new Set();
  if (topics.has(topic)) return;
  warned.set(owner, topics.add(topic));
  process.report({ type: 'warning', detail });
}

/** `send('event', data)` is how Socket.IO is called. Here `data` lands among the options, and would vanish unnoticed. */
export function warnUnlessOptions(process: Process, method: 'send' | 'publish', options: unknown): void {
  const keys =
    isObject(options) && /^(Object)?$/.test(options.constructor?.name ?? '') ? Object.keys(options) : undefined;
  if (keys?.every((key) => OPTIONS[method].includes(key))) return;
  const remedy =
    typeof options === 'function'
      ? 'There is no callback: use what it returns, or await drained().'
      : 'A message is one value: send { event, data }.';
  warnOnce(process, method, `The last argument of ${method} is for options, and was not sent. ${remedy}`);
}

export function warnUnlessJoinOptions(process: Process, options: unknown): void {
  const known = ([key, value]: [string, unknown]): boolean =>
    value === undefined || (key === 'deliver' && (value === 'socket' || value === 'info'));
  // A number is the index that `forEach` passes.
  if (isObject(options) ? Object.entries(options).every(known) : typeof options !== 'string') return;
  warnOnce(process, 'join', "join takes only { deliver: 'socket' or 'info' }. For since and last, use follow.");
}

/** It closes all the same, since whoever asked may be turning a peer away. */
export function warnOfTextCode(process: Process, code: unknown): void {
  if (typeof code !== 'string') return;
  warnOnce(process, 'close', 'close takes a code first, and then the reason, such as close(4000, text). It sent 1011.');
}
