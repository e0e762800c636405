import type { AppRuntime } from '../app/runtime.js';
import { SockvisorError } from '../base/errors.js';
import { nearest, slips } from '../base/options.js';
import type { Slot } from '../process/slot.js';

const MAX_COMPLETIONS = 100;

function labelsOf(runtime: AppRuntime): string[] {
  return runtime.tree
    .withoutConnections()
    .flatMap(({ spec, path }) => (spec.name === undefined ? path : [spec.name, path]));
}

/** What an operator means: a name, a path, a connection's id, or an id that only one process has. */
export function resolveTarget(runtime: AppRuntime, target: string): Slot {
  const exact = runtime.tree.slotOf(target) ?? runtime.rooms.connection(target)?.slot;
  if (exact?.process) return exact;
  const slots = runtime.tree.withoutConnections();
  const [only, ...others] = slots.filter(({ id }) => id === target);
  if (only?.process && others.length === 0) return only;
  const id = nearest(
    target,
    slots.map((slot) => slot.id),
  );
  const labels = labelsOf(runtime);
  const closest = (): string =>
    labels.reduce((best, each) => (slips(target, each) < slips(target, best) ? each : best));
  const meant = nearest(target, labels) ?? slots.find((slot) => slot.id === id)?.path ?? closest();
  throw new SockvisorError('NOT_FOUND', `Nothing runs at '${target}'. Did you mean ${meant}?`);
}

/** The names and paths that begin so. Connections are offered once their server's path is typed. */
export function completeTarget(runtime: AppRuntime, start: string): string[] {
  const parent = start.startsWith('/') ? runtime.tree.slotOf(start.slice(0, start.lastIndexOf('/'))) : undefined;
  const below = Array.from(parent?.live?.children() ?? [], ({ path }) => path);
  return [...new Set([...labelsOf(runtime), ...below])]
    .filter((label) => label.startsWith(start))
    .slice(0, MAX_COMPLETIONS);
}
