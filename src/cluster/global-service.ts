import { copyOfContext } from '../base/contexts.js';
import { describe } from '../base/errors.js';
import { isObject } from '../base/options.js';
import { inContext } from '../base/owners.js';
import { guarded } from '../base/thenable.js';
import { warnOnce } from '../handler/extra-argument.js';
import type { HandlerRuntime } from '../handler/runtime.js';
import type { Process } from '../process/process.js';
import type { Control, Slot } from '../process/slot.js';
import { withCarried } from './carried.js';
import type { Envelope } from './envelope.js';
import type { RemoteCalls } from './remote-calls.js';

/** How long a holder keeps another node's call open. The caller has a timeout of its own. */
const CALL_TIMEOUT_MS = 600_000;
const CONTROLS: readonly unknown[] = ['stop', 'kill', 'suspend', 'resume'] satisfies Control[];

/** It goes as the data of a question for the status, to which an earlier release gives the status and does nothing. */
export interface ControlRequest {
  readonly action: Control;
  readonly timeout: number;
}

export const DONE = 'done';

/** Does what another node asks of a global child that runs on this one. */
export function serveGlobal(slot: Slot, calls: RemoteCalls, envelope: Envelope): void {
  const { verb, note, data } = envelope;
  const { app, context } = slot.process?.runtime as HandlerRuntime;
  const ref = app.ref(slot.path);
  const control = async ({ action, timeout }: ControlRequest): Promise<string> => (
    await ref[action]({ timeout }),
    DONE
  );
  const dropped = (error: unknown): void =>
    warnOnce(slot.process as Process, 'remote cast', `A cast from another node was dropped: ${describe(error)}`);
  inContext(copyOfContext(context), () => {
    if (verb === 'cast') return guarded(() => withCarried(slot, note, () => ref.cast(data)), dropped);
    if (verb === 'call')
      return calls.serve(envelope, () => withCarried(slot, note, () => ref.call(data, { timeout: CALL_TIMEOUT_MS })));
    if (verb === 'send') return ref.send(data, JSON.parse(note) as object);
    if (verb !== 'status') throw new TypeError(`a global child takes no ${verb}`);
    const isControl = isObject(data) && CONTROLS.includes(data.action);
    return calls.serve(envelope, () => (isControl ? control(data as unknown as ControlRequest) : ref.status()));
  });
}
