// A name can pass to a process of another kind, so a ref cannot know its kind when it is made. It therefore gets the
// methods of each kind's handle, and each method refuses a process that it is not meant for.
import type { Ref } from '../public/refs.js';
import type { Process } from '../process/process.js';
import { Slot } from '../process/slot.js';
import { ClientHandle } from './client-handle.js';
import { ConnectionHandle } from './connection-handle.js';
import { Locator } from './locator.js';
import { ProcessHandle, REF_TO } from './process-handle.js';
import { ServerHandle } from './server-handle.js';
import { SupervisorHandle } from './supervisor-handle.js';

class Handle extends ProcessHandle {
  protected [REF_TO](target: Process | Slot): Ref {
    return target instanceof Slot ? refAt(new Locator(() => target)) : refTo(target);
  }
}

for (const { prototype } of [ConnectionHandle, ClientHandle, ServerHandle, SupervisorHandle]) {
  const { constructor, ...methods } = Object.getOwnPropertyDescriptors(prototype);
  const taken = Object.keys(methods).find((name) => name in Handle.prototype);
  if (taken) throw new Error(`Two handles have a method named ${taken}.`);
  Object.defineProperties(Handle.prototype, methods);
}

const pinnedRefs = new WeakMap<Process, Ref>();

export function refAt(locator: Locator): Ref {
  return new Handle(locator) as Handle & ConnectionHandle & ClientHandle & ServerHandle & SupervisorHandle;
}

/** A ref to this one process, like a pid: it does not follow a restart. */
export function refTo(process: Process): Ref {
  const ref = pinnedRefs.get(process) ?? refAt(new Locator(() => process.slot, '', process));
  pinnedRefs.set(process, ref);
  return ref;
}
