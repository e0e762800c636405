import type { Spec } from '../process/spec.js';

/** A process to find: its name, its path, its spec or a ref to it. */
export type Target = string | Spec | { readonly path: string };

export function isSpec(target: Exclude<Target, string>): target is Spec {
  return Object.hasOwn(target, 'kind');
}

/** What to call a target that was not found. */
export function labelOf(target: Target): string {
  if (typeof target !== 'object' || target === null) return String(target);
  return isSpec(target) ? (target.name ?? target.id) : target.path;
}
