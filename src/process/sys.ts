import { schedule } from '../base/clock.js';
import { currentContext } from '../base/contexts.js';
import { SockvisorError } from '../base/errors.js';
import { isThenable } from '../base/thenable.js';
import { callingSelf, insideCallback } from './caller.js';
import type { Process } from './process.js';

/** Waits for the turn that each is in. Resolves with those still in it after `ms`. */
export function awaitIdle(busy: readonly Process[], ms: number): Promise<Process[]> {
  return new Promise((resolve) => {
    const waiting = new Map<Process, () => void>();
    const finish = (): void => {
      cancel();
      for (const stopWaiting of waiting.values()) stopWaiting();
      resolve([...waiting.keys()]);
    };
    const cancel = schedule(ms, finish);
    for (const process of busy) {
      const idle = (): void => {
        waiting.delete(process);
        if (waiting.size === 0) finish();
      };
      waiting.set(process, process.mailbox.whenIdle(idle));
    }
    if (waiting.size === 0) finish();
  });
}

export function listPaths(processes: readonly Process[]): string {
  const shown = processes.slice(0, 10).map(({ path }) => path);
  return shown.join(', ') + (processes.length > shown.length ? ` and ${processes.length - shown.length} more` : '');
}

function connectionsOf(process: Process): Process[] | undefined {
  if (!process.standsForChildren) return undefined;
  return Array.from(process.children(), (child) => child.live).filter((child) => child !== undefined);
}

/** Runs `use` between two messages of the process, or of each of its connections, whose results go by id. */
async function withState(
  process: Process,
  name: string,
  timeout: number,
  use: (p: Process) => unknown,
): Promise<unknown> {
  const connections = connectionsOf(process);
  if (insideCallback(process, { below: connections !== undefined })) throw callingSelf(process.path, name);
  if (connections) {
    const entries = connections.map(async (connection) => {
      try {
        return [[connection.slot.id, await withState(connection, name, timeout, use)] as const];
      } catch (error) {
        if (connection.ending) return [];
        throw error;
      }
    });
    return Object.fromEntries((await Promise.all(entries)).flat());
  }
  return process.ask(
    timeout,
    (call) => {
      try {
        call.resolve(use(process));
      } catch (error) {
        call.reject(error);
      }
    },
    { system: true, context: currentContext() },
  );
}

export function getState(process: Process, timeout: number): Promise<unknown> {
  return withState(process, 'getState', timeout, (each) => each.readState());
}

export function replaceState(
  process: Process,
  replace: (state: unknown) => unknown,
  timeout: number,
): Promise<unknown> {
  return withState(process, 'replaceState', timeout, (each) => {
    const before = each.readState();
    const state = replace(before);
    if (isThenable(state)) state.then(undefined, () => {});
    if (isThenable(state) || (state === undefined && before !== undefined)) {
      const message = `${each.path}: the function given to replaceState must return the new state, without a promise.`;
      throw new SockvisorError('INVALID_ARGUMENT', message);
    }
    each.writeState(state);
    return state;
  });
}

/** Resolves once no callback is in progress and none will start. */
export async function suspend(process: Process, timeout: number): Promise<void> {
  const connections = connectionsOf(process);
  if (insideCallback(process, { below: connections !== undefined })) throw callingSelf(process.path, 'suspend');
  // What was cast just before gets its turn first.
  await undefined;
  const all = [process, ...(connectionsOf(process) ?? [])].filter((each) => !each.ending);
  const changed = all.filter((each) => !each.mailbox.suspended);
  for (const each of changed) each.mailbox.suspend();
  const stuck = await awaitIdle(
    all.filter((each) => each.mailbox.busy),
    timeout,
  );
  if (stuck.length === 0) return changed.forEach((each) => each.emit({ type: 'suspend' }));
  for (const each of changed) each.mailbox.resume();
  const why = `a callback of ${listPaths(stuck)} outlasted ${timeout} ms`;
  throw new SockvisorError('TIMEOUT', `${process.path} was not suspended: ${why}. Kill it, or raise the timeout.`);
}

export async function resume(process: Process): Promise<void> {
  // Stays behind a `suspend` that was not awaited.
  await undefined;
  for (const each of [process, ...(connectionsOf(process) ?? [])]) {
    if (each.mailbox.suspended) each.emit({ type: 'resume' });
    each.mailbox.resume();
  }
}
