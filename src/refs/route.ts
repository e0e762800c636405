import { SockvisorError } from '../base/errors.js';
import { describeExit, exitedError, NORMAL } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Reachable, Remote, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';

/** How a ref finds its process, on this node or another: anew at each use, or pinned to one. */
export class Route {
  constructor(
    private readonly findSlot: () => Slot | undefined,
    /** What to call it when it is not found. */
    private readonly label = '',
    readonly pinned?: Process,
    /** It stays on this node, since whoever uses it asks each node in turn. */
    private readonly local = false,
  ) {}

  get path(): string {
    return this.findSlot()?.path ?? this.label;
  }

  /** Where a message goes that nobody waits for. */
  recipient(): Reachable | undefined {
    return this.elsewhere() ?? this.live();
  }

  /** Where a call goes. */
  callee(): Reachable {
    return this.elsewhere() ?? this.running();
  }

  /** That of the standby, if no node answers. */
  async status(): Promise<Status> {
    const elsewhere = this.elsewhere();
    const status = elsewhere && (await elsewhere.status());
    if (status) return status;
    const process = this.latest();
    const node = process.slot.remote?.node;
    return { ...process.status(), ...(node && { node }) };
  }

  /** The latest process on this node, if there has been one. */
  found(): Process | undefined {
    return this.pinned ?? this.findSlot()?.process;
  }

  /** The process, if it runs. */
  live(): Process | undefined {
    const process = this.found();
    return process?.alive ? process : undefined;
  }

  /** The process, which may have exited. */
  latest(): Process {
    const process = this.found();
    if (process) return process;
    throw new SockvisorError('NOT_FOUND', `Nothing runs at '${this.path}'. app.tree() lists the names and paths.`);
  }

  /** The process, which must run. */
  running(): Process {
    const process = this.latest();
    if (process.alive) return process;
    const reason = process.ending?.reason ?? NORMAL;
    if (this.pinned) throw exitedError(process.path, reason);
    const message = `${process.path} is down (${describeExit(reason)}). Restart it, or wait until it is.`;
    throw new SockvisorError('NOT_FOUND', message);
  }

  /** Set if another node runs it. A ref that is pinned to anything but a standby stays with its own process. */
  elsewhere(): Remote | undefined {
    const remote = this.findSlot()?.remote;
    return !this.local && remote?.here === false && (this.pinned?.phase ?? 'standby') === 'standby'
      ? remote
      : undefined;
  }
}
