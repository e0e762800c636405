import type { AppRuntime } from '../app/runtime.js';
import { SHUTDOWN } from '../process/exit.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import type { WorkerHandler } from '../public/callbacks.js';
import { supervisor, type SupervisorSpec } from '../public/supervisor.js';
import { worker } from '../public/worker.js';

/** By the name or path at which the handler looks for each: a worker's handler that stands in for it, or any spec. */
export type Siblings = Readonly<Record<string, WorkerHandler | Spec>>;

const isPath = (key: string): boolean => key.startsWith('/');

export function siblingsSpec(siblings: Siblings): SupervisorSpec {
  const children = Object.entries(siblings).map(([key, given]): Spec => {
    const names = { id: key.replace(/^\//, '').replaceAll('/', '.'), ...(!isPath(key) && { name: key }) };
    return 'kind' in Object(given)
      ? { ...(given as Spec), ...names }
      : worker({ ...names, handler: given as WorkerHandler });
  });
  return supervisor({ id: 'siblings', maxRestarts: Infinity, children });
}

/** They start before the handler under test, and stop after it. Their crashes are not its supervisor's business. */
export async function startSiblings(runtime: AppRuntime, keys: string[], spec: SupervisorSpec): Promise<Slot> {
  const slot = new Slot(spec, undefined);
  const process = runtime.create(slot, undefined);
  runtime.finalizers.push(() => (process.stop(SHUTDOWN), process.gone()));
  await process.start();
  for (const [at, child] of [...process.children()].entries()) {
    runtime.tree.services.push(child);
    runtime.tree.standIns.set(keys[at] as string, child);
  }
  return slot;
}
