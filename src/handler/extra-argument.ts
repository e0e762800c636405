import { isObject } from '../base/options.js';
import type { Process } from '../process/process.js';

const OPTIONS = { send: ['binary'], publish: ['exceptSelf', 'except'] };
/** By the handler's code where there is one, so that all the connections of a server warn once between them. */
const warned = { send: new WeakSet<object>(), publish: new WeakSet<object>() };

/** `send('event', data)` is how Socket.IO is called. Here `data` lands among the options, and would vanish unnoticed. */
export function warnUnlessOptions(process: Process, method: 'send' | 'publish', options: unknown): void {
  const keys =
    isObject(options) && /^(Object)?$/.test(options.constructor?.name ?? '') ? Object.keys(options) : undefined;
  if (keys?.every((key) => OPTIONS[method].includes(key))) return;
  const owner = process.slot.code ?? process.slot;
  if (warned[method].has(owner)) return;
  warned[method].add(owner);
  const remedy =
    typeof options === 'function'
      ? 'There is no callback: use what it returns, or await drained().'
      : 'A message is one value: send { event, data }.';
  const detail = `The last argument of ${method} is for options, and was not sent. ${remedy}`;
  process.report({ type: 'warning', detail });
}
