import type { ChildInfo, Ref, RefOf, Supervising } from '../public/refs.js';
import { abortSignal, demand, shape } from '../base/options.js';
import type { Spec } from '../process/spec.js';
import { Supervisor } from '../supervision/supervisor.js';
import { infoOf } from './child-info.js';
import { narrow, type Locator } from './locator.js';
import { LOCATOR, ProcessHandle, REF_TO } from './process-handle.js';

const checkStartChild = shape({ signal: abortSignal });

const supervisorAt = (locator: Locator): Supervisor => narrow(locator.running(), Supervisor, 'children');

/** What a ref to a supervisor can do. */
export abstract class SupervisorHandle extends ProcessHandle implements Supervising {
  children(): ChildInfo[] {
    return Array.from(narrow(this[LOCATOR].latest(), Supervisor, 'children').children(), infoOf);
  }

  async startChild<Child extends Spec>(spec: Child, options: { signal?: AbortSignal } = {}): Promise<RefOf<Child>> {
    demand(checkStartChild, options, `${this.path}: startChild`);
    return this[REF_TO](await supervisorAt(this[LOCATOR]).startChild(spec, options.signal)) as RefOf<Child>;
  }

  async terminateChild(id: string): Promise<void> {
    return supervisorAt(this[LOCATOR]).terminateChild(id);
  }

  async restartChild(id: string): Promise<Ref> {
    return this[REF_TO](await supervisorAt(this[LOCATOR]).restartChild(id));
  }

  async deleteChild(id: string): Promise<void> {
    return supervisorAt(this[LOCATOR]).deleteChild(id);
  }
}
