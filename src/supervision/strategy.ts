/** Who restarts with a child that failed: nobody, all its siblings, or those started after it. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';

/** The children to stop and start again when `failed` exits, in start order. */
export function affected<Child>(strategy: Strategy, children: Iterable<Child>, failed: Child): Child[] {
  if (strategy === 'one_for_one') return [failed];
  const all = [...children];
  return strategy === 'one_for_all' ? all : all.slice(all.indexOf(failed));
}
