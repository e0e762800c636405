import { aborted, orNothing } from '../base/errors.js';
import { microtask } from '../base/turns.js';
import { SHUTDOWN } from '../process/exit.js';
import type { Spec } from '../process/spec.js';
import type { SupervisorSpec } from '../public/supervisor.js';
import { openJournal } from '../rooms/journal/journal-process.js';
import type { Journals } from '../rooms/journal/journals.js';
import { isJournal } from '../rooms/journal/spec.js';
import { Cluster } from '../cluster/cluster.js';
import './kinds.js';
import type { AppOptions } from './options.js';
import { AppRuntime, type Overrides } from './runtime.js';

/** Before any process starts, so that their place in the tree loses no message. */
function openJournals(journals: Journals, spec: Spec, path = `/${spec.id}`): void {
  // Its own start reports a clash.
  if (isJournal(spec)) orNothing(() => openJournal(journals, spec, path));
  for (const child of (spec as Partial<SupervisorSpec>).children ?? [])
    openJournals(journals, child, `${path}/${child.id}`);
}

/** Starts a tree that has been checked. If it cannot, nothing is left running when this rejects. */
export async function boot(
  spec: Spec,
  options: AppOptions,
  overrides: Overrides & { journal?: Spec; prepare?(runtime: AppRuntime): Promise<void> } = {},
): Promise<AppRuntime> {
  const { signal } = options;
  if (signal?.aborted) throw aborted(`The start of /${spec.id}`, signal);
  const runtime = new AppRuntime(spec, options, overrides);
  if (options.broker) runtime.useBroker(options.broker, Cluster);
  for (const tree of overrides.journal ? [overrides.journal, spec] : [spec]) openJournals(runtime.rooms.journals, tree);
  runtime.host?.created(runtime);
  if (runtime.cluster) await runtime.cluster.start(runtime, runtime.tree);
  if (overrides.prepare)
    await overrides.prepare(runtime).catch((error) => runtime.finalize().then(() => Promise.reject(error)));
  const root = runtime.create(runtime.root, undefined);
  const stop = (): void => microtask(() => root.stop(SHUTDOWN));
  if (signal?.aborted) stop();
  signal?.addEventListener('abort', stop);
  runtime.finalizers.push(() => signal?.removeEventListener('abort', stop));
  try {
    await root.start();
  } catch (error) {
    await runtime.done;
    throw signal?.aborted ? aborted(`The start of /${spec.id}`, signal) : error;
  }
  return runtime;
}
