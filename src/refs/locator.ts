import type { WaitOptions } from '../public/refs.js';
import { SockvisorError } from '../base/errors.js';
import { deadline, demand, shape } from '../base/options.js';
import { globalChildAt, type GlobalChild } from '../cluster/global-child.js';
import { describeExit, exitedError, NORMAL } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';

type ClassOf<Kind> = abstract new (...args: never[]) => Kind;

const checkWait = shape({ timeout: deadline });

/** The process as that kind. Any other kind does not support the operation. */
export function narrow<Kind extends Process>(process: Process, Class: ClassOf<Kind>, operation: string): Kind {
  if (process instanceof Class) return process;
  throw process.unsupported(operation);
}

/** How a ref finds its process: anew at each use, or pinned to one. */
export class Locator {
  constructor(
    private readonly findSlot: () => Slot | undefined,
    /** What to call it when it is not found. */
    private readonly label = '',
    readonly pinned?: Process,
  ) {}

  get path(): string {
    return this.findSlot()?.path ?? this.label;
  }

  /** The way to a global child, unless this node runs it. */
  remote(): GlobalChild | undefined {
    const global = globalChildAt(this.findSlot());
    const stale = this.pinned !== undefined && this.pinned.phase !== 'standby';
    return global?.here === false && !stale ? global : undefined;
  }

  /** The latest process, if there has been one. */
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
    throw new SockvisorError(
      'NOT_FOUND',
      `${process.path} is down (${describeExit(reason)}). Restart it, or wait until it is.`,
    );
  }

  /** How long a wait for the process may take. */
  timeout(options: WaitOptions = {}, otherwise = 5000): number {
    demand(checkWait, options, this.path);
    return options.timeout ?? otherwise;
  }
}
