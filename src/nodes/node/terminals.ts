import type { AppRuntime } from '../../app/runtime.js';
import { Session } from '../../console/session.js';
import { MAX_UNREAD } from '../../console/visit.js';
import { perform, type Endpoint } from '../../base/endpoint.js';
import type { PrimaryApi } from '../protocol.js';

/** A session here for each terminal at the primary's console that has asked this node something. */
export class Terminals {
  private readonly visits = new Map<number, { session: Session; left: AbortController }>();

  constructor(private readonly primary: Endpoint<PrimaryApi>) {}

  perform(runtime: AppRuntime, terminal: number, command: string, args: unknown[]): unknown {
    const visit = this.visits.get(terminal) ?? this.open(runtime, terminal);
    this.visits.set(terminal, visit);
    return perform(visit.session, command, args);
  }

  hangUp(terminal: number): void {
    this.visits.get(terminal)?.left.abort();
    this.visits.delete(terminal);
  }

  private open(runtime: AppRuntime, terminal: number): { session: Session; left: AbortController } {
    const left = new AbortController();
    let unread = 0;
    const session = new Session(runtime, {
      signal: left.signal,
      get behind() {
        return unread > MAX_UNREAD;
      },
      notify: (notice) => {
        const { length } = JSON.stringify(notice);
        const read = (): void => void (unread -= length);
        unread += length;
        this.primary.ask('notice', terminal, notice).then(read, read);
      },
    });
    return { session, left };
  }
}
