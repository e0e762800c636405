import { firstStart } from '../../app/host.js';
import type { AppOptions } from '../../app/options.js';
import type { AppRuntime } from '../../app/runtime.js';
import { waitAtMost } from '../../base/clock.js';
import { SockvisorError } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { unowned } from '../../base/owners.js';
import { runMain } from '../../loader/load.js';
import { startsItself } from '../../loader/plan.js';
import { notASpec, type Snapshot } from '../../loader/snapshot.js';
import { shortPath } from '../../loader/sources.js';
import type { Spec } from '../../process/spec.js';

const HINT_AFTER_MS = 2000;

export interface MainFile {
  readonly runtime: AppRuntime;
  /** Set if the file has called `start` itself. It rejects if the rest of its top level fails. */
  readonly rest?: Promise<unknown>;
}

/** Rejects once the program has nothing left to wait for, apart from its primary. */
function idle(error: SockvisorError, until: Promise<unknown>): Promise<never> {
  return new Promise((_, reject) => {
    const giveUp = (): void => (over(), reject(error));
    const over = (): void => void process.off('beforeExit', giveUp).channel?.ref();
    process.on('beforeExit', giveUp).channel?.unref();
    void until.then(over);
  });
}

/** Runs a file that exports a spec, or calls `start`, and resolves once its app has started. */
export async function startMainFile(
  main: Snapshot,
  start: (spec: Spec, options: AppOptions) => Promise<AppRuntime>,
  /** A top level that goes on for longer than this after `start` is taken to wait for the app's end. */
  topLevelWait: number,
): Promise<MainFile> {
  let own: { spec: Spec; starting: Promise<AppRuntime> } | undefined;
  const called = new Promise<void>((resolve) => {
    firstStart.take = async (spec, options) => {
      firstStart.take = undefined;
      startsItself.add(main.entry);
      own = { spec, starting: unowned(() => start(spec, options)) };
      resolve();
      return (await own.starting).app;
    };
  });
  const ran = runMain(main);
  const isSpec = (value: unknown): value is Spec => isObject(value) && typeof value.kind === 'string';

  const first = await Promise.race([called, ran]);
  if (first && !own) {
    if (isSpec(first.value)) {
      firstStart.take = undefined;
      return { runtime: await start(first.value, {}) };
    }
    const waiting = `${shortPath(main.entry)} exports no spec. Waiting for it to call start.`;
    setTimeout(() => own || console.error(waiting), HINT_AFTER_MS).unref();
    await Promise.race([called, idle(first.lack ?? notASpec(main.file), called)]);
  }

  const { spec, starting } = own as NonNullable<typeof own>;
  const rest = ran.then(({ value }) => {
    if (!isSpec(value) || value === spec) return;
    const message = `${shortPath(main.entry)} calls start for /${spec.id}, and exports /${value.id}. A node runs one tree: put both under one supervisor.`;
    throw new SockvisorError('INVALID_SPEC', message);
  });
  rest.catch(() => {});
  const runtime = await starting;
  await Promise.race([rest, waitAtMost(topLevelWait, rest)]);
  return { runtime, rest };
}
