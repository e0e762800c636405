import type { Suspect } from '../base/budget.js';
import type { Version } from './events.js';
import type { Process } from './process.js';

/** A process that runs code which a swap can change. */
export interface Swappable extends Process {
  readonly handler: object;
  /** Works out the change without making it, and returns the function that makes it. It may throw. */
  prepareSwap(next: object): () => void;
}

/** The handler of one spec, as its processes see it. `swap/` changes it. */
export interface Code {
  /** What a process starts with. */
  readonly current: object;
  readonly version: Version | null;
  /** How many processes run each version. */
  versions(): Record<string, number>;
  /** A process is about to start. */
  admit(process: Process): void;
  /** The code of the process's handler has crashed it. */
  crashed(process: Swappable): void;
  /** The handler itself, unless it has been rolled back for its crashes. */
  successorOf(handler: object): object;
  /** Set if the process, which has exited, was crashed by a handler that `rollbackAfter` can take away, or has. */
  suspect(process: Process): Suspect | undefined;
}

export const versionOf = (handler: object): Version | null => (handler as { version?: Version }).version ?? null;
