import type { ChildInfo } from '../public/refs.js';
import type { Slot } from '../process/slot.js';

export function infoOf(slot: Slot): ChildInfo {
  const { id, path, spec, process, restarts, ownsSpec } = slot;
  return {
    id,
    path,
    kind: process?.kind ?? spec.kind,
    name: (ownsSpec ? spec.name : undefined) ?? null,
    phase: process?.phase ?? 'stopped',
    suspended: slot.live?.mailbox.suspended ?? false,
    restarts,
  };
}
