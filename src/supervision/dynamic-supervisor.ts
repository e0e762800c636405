import type { DynamicSupervisorSpec } from '../public/supervisor.js';
import { SockvisorError } from '../base/errors.js';
import type { Slot } from '../process/slot.js';
import { Supervisor, type Child } from './supervisor.js';

/** Its children have no order, and one that is down has no place to keep. */
export class DynamicSupervisor extends Supervisor {
  protected override admit(slot: Slot): void {
    super.admit(slot);
    const { maxChildren = Infinity } = this.slot.spec as DynamicSupervisorSpec;
    if (this.members.size < maxChildren) return;
    const message = `${this.path} has its ${maxChildren} children already. Stop one, or raise maxChildren.`;
    throw new SockvisorError('TOO_MANY_CHILDREN', message);
  }

  protected override keepDown(child: Child): void {
    this.remove(child);
  }

  protected override terminate(): Promise<void> {
    return this.stopChildrenTogether();
  }
}
