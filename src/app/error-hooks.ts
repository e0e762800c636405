import { contained, type Owner } from '../base/owners.js';
import type { Json } from '../base/to-plain.js';
import { currentCause } from '../handler/middleware.js';
import type { ErrorReport, Intercepting } from '../public/middleware.js';
import type { Tree } from './tree.js';

/** Tells each `onError` at or above a path, nearest first. By path, since a stray may outlive its process and slot. */
export function tellErrorHooks(
  tree: Tree,
  hookOwner: Owner,
  report: Omit<ErrorReport, 'lastMessage'> & { lastMessage?: Json },
): void {
  let told: ErrorReport | undefined;
  for (let { path } = report; path.startsWith('/'); path = path.slice(0, path.lastIndexOf('/'))) {
    const slot = tree.slotOf(path);
    const onError = slot?.ownsSpec && (slot.spec as Intercepting).onError;
    if (!onError) continue;
    const cause = report.stray ? currentCause() : undefined;
    told ??= { ...report, lastMessage: cause ?? report.lastMessage ?? null };
    contained(hookOwner, () => onError(told as ErrorReport));
  }
}
