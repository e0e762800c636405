import { runtimeOf } from '../app/app.js';
import type { AppRuntime } from '../app/runtime.js';
import { SockvisorError } from '../base/errors.js';
import { stdout } from '../base/output.js';
import { printable } from '../base/printable.js';
import { Remote } from '../console/remote.js';
import { summarize } from '../console/summary.js';
import { describeExit } from '../process/exit.js';
import { Server } from '../server/server.js';
import { startAs } from '../start.js';
import { brokerAt } from './brokers.js';
import { loggerFor } from './logs.js';
import type { Prompt } from './prompt.js';
import { stopRequests } from './signals.js';
import { paintFor } from './style.js';
import { drawTree } from './tree-view.js';
import { findTree, READY_MADE, type TreeFlags } from './trees.js';

export interface RunFlags extends TreeFlags {
  app?: string;
  watch?: boolean;
  broker?: string;
  brokerPrefix?: string;
  nodeName?: string;
  prompt: boolean;
  contain: boolean;
  stallAfter: number;
  logLevel?: string;
}

/** The tree goes to stderr, so that stdout is JSON alone where it is not a terminal. */
function announce(runtime: AppRuntime, name: string, readyMade: boolean): void {
  const servers = runtime.tree.withoutConnections().flatMap(({ live }) => (live instanceof Server ? live : []));
  const addresses = servers.flatMap(({ listener }) => listener.address?.url ?? []);
  const withPage = readyMade ? servers.find(({ spec }) => spec.onRequest) : undefined;
  const page = withPage?.listener.address?.url.replace(/^ws/, 'http');
  console.error(
    drawTree(summarize(runtime.tree, runtime.root), paintFor(process.stderr)) +
      (page ? `\n\nThe page is at ${page}` : ''),
  );
  if (!process.stdout.isTTY) runtime.logger.info({ event: 'ready', app: name, addresses, page }, 'ready');
}

/** Runs a tree until it ends or is asked to stop, and returns the exit code. */
export async function run(source: string, flags: RunFlags): Promise<number> {
  const stop = stopRequests();
  let prompt: Prompt | undefined;
  const logger = loggerFor(flags.logLevel || 'info', (text) =>
    prompt ? prompt.print(text) : stdout.write(`${text}\n`),
  );
  const tree = await findTree(source, flags);
  const broker = flags.broker ? await brokerAt(flags.broker, flags.brokerPrefix || undefined) : undefined;
  const options = {
    logger,
    broker,
    nodeName: flags.nodeName || undefined,
    contain: flags.contain,
    stallAfter: flags.stallAfter || Infinity,
    signal: stop.signal,
    console: flags.app ? { name: flags.app } : true,
  };
  const started = await startAs(tree.spec, options, tree.name).catch((error: unknown) => {
    if (!(error instanceof SockvisorError && error.code === 'ABORTED')) throw error;
  });
  if (!started) return 0;
  const { app, name } = started;
  if (flags.watch) (await import('../loader/watch.js')).watchHandlers(runtimeOf(app));
  announce(runtimeOf(app), name, READY_MADE.includes(source));

  if (flags.prompt && process.stdin.isTTY && process.stdout.isTTY && !stop.signal.aborted) {
    const tries = source === 'relay' ? 'Try .trace feed, .kill feed or .help' : 'Type .help for the commands';
    console.log(`${tries}. Ctrl-C stops the app.`);
    const { Prompt } = await import('./prompt.js');
    prompt = new Prompt(await Remote.connect(name), () => stop.abort());
    void prompt.left.then(() => stop.abort());
    // Gives the terminal back, so that a second Ctrl-C is a signal again.
    stop.signal.addEventListener('abort', () => prompt?.close());
  }

  const reason = await app.done;
  prompt?.close();
  const failed = 'error' in reason || reason.type === 'killed';
  if (failed) logger.fatal({ event: 'exit' }, printable(`The app has ended (${describeExit(reason)})`));
  return failed ? 1 : 0;
}
