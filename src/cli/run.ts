import { runtimeOf } from '../app/app.js';
import { addressesOf } from '../app/servers.js';
import { SockvisorError } from '../base/errors.js';
import { summarize } from '../console/summary.js';
import { describeExit, hasFailed } from '../process/exit.js';
import { startAs } from '../start.js';
import { Foreground } from './foreground.js';
import { appOptionsOf, type RunFlags } from './run-flags.js';
import { appNameOf, findTree } from './trees.js';

/** Runs a tree in this process until it ends or is asked to stop, and returns the exit code. */
export async function run(source: string, flags: RunFlags): Promise<number> {
  const foreground = new Foreground(source, flags);
  const spec = await findTree(source, flags);
  const options = {
    ...(await appOptionsOf(flags)),
    logger: foreground.logger,
    signal: foreground.stop.signal,
    console: flags.app ? { name: flags.app } : true,
  };
  const started = await startAs(spec, options, appNameOf(source)).catch((error: unknown) => {
    if (!(error instanceof SockvisorError && error.code === 'ABORTED')) throw error;
  });
  if (!started) return 0;
  const runtime = runtimeOf(started.app);
  if (flags.watch) {
    const { watchHandlers, watchedHere } = await import('../loader/watch.js');
    await watchHandlers(watchedHere(runtime));
  }
  return foreground.attend({
    name: started.name,
    logger: runtime.logger,
    tree: summarize(runtime.tree, runtime.root),
    ...addressesOf(runtime),
    done: runtime.done.then((reason) => (hasFailed(reason) ? describeExit(reason) : undefined)),
  });
}
