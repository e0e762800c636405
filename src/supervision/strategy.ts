import type { Strategy } from '../public/supervisor.js';

/** The children to stop and start again when `failed` exits, in start order. */
export function affected<Child>(strategy: Strategy, children: Iterable<Child>, failed: Child): Child[] {
  if (strategy === 'one_for_one') return [failed];
  const all = [...children];
  return strategy === 'one_for_all' ? all : all.slice(all.indexOf(failed));
}
