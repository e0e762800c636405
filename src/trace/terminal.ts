import { currentOwner, type Owner } from '../base/owners.js';
import type { Slot } from '../process/slot.js';
import type { TraceOptions, TraceSink } from './trace.js';

/** An operator's prompt. */
export interface Terminal {
  print(this: void, text: string): void;
  /** Traces to the terminal by default, and for no longer than it stays. */
  trace(slot: Slot, sink: TraceSink | undefined, options: TraceOptions | undefined): () => void;
}

/** Where the code on the stack was typed, if it was. */
export const typedAt: { terminal: Terminal | undefined } = { terminal: undefined };

/** For terminals whose code is followed by its owner, not by its promises. */
export const terminalsByOwner = new WeakMap<Owner, Terminal>();

export function currentTerminal(): Terminal | undefined {
  const owner = currentOwner();
  return typedAt.terminal ?? (owner && terminalsByOwner.get(owner));
}
