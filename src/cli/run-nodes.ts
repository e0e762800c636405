import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { orNothing, SockvisorError } from '../base/errors.js';
import { stderr, stdout } from '../base/output.js';
import { PLATFORM } from '../base/platform.js';
import { Remote } from '../console/remote.js';
import { openConsole } from '../console/service.js';
import { watchHandlers } from '../loader/watch.js';
import { Primary } from '../nodes/primary/primary.js';
import { NodesSession } from '../nodes/primary/session.js';
import { checkStartOptions } from '../start.js';
import { Foreground } from './foreground.js';
import { pretty } from './logs.js';
import type { RunFlags } from './run-flags.js';
import { appNameOf, fileOf } from './trees.js';
import { printableLines } from './views.js';

/** What a node is told of the command line. */
export interface NodeCommand {
  readonly source: string;
  readonly flags: RunFlags;
}

/** Through the path that the command was started by, so that a reload follows a link to a new release. */
function findScript(): string {
  const command = orNothing(() => realpathSync(process.argv[1] ?? '')) ?? '';
  const beside = join(dirname(command), 'node-main.js');
  return command.endsWith(join('src', 'cli', 'main.js')) && existsSync(beside)
    ? beside
    : fileURLToPath(new URL('node-main.js', import.meta.url));
}

function printerFor(foreground: Foreground): (stream: 'stdout' | 'stderr', line: string) => void {
  return (stream, line) => {
    if (stream === 'stdout') return process.stdout.isTTY ? foreground.print(pretty(line)) : stdout.write(`${line}\n`);
    if (foreground.hasPrompt && process.stderr.isTTY) foreground.print(printableLines(line));
    else stderr.write(`${line}\n`);
  };
}

/** Runs a tree on `count` nodes, with this process as their primary, and returns the exit code. */
export async function runNodes(source: string, flags: RunFlags, count: number): Promise<number> {
  if (PLATFORM !== 'Node') {
    throw new SockvisorError('UNSUPPORTED', `--nodes needs Node. On ${PLATFORM}, run several apps on one --broker.`);
  }
  checkStartOptions({ nodeName: flags.nodeName || undefined, console: flags.app ? { name: flags.app } : true });
  const foreground = new Foreground(source, flags);
  const { signal } = foreground.stop;
  const logger = foreground.logger.child({ node: 'primary' });
  let reload = (): void => {};
  // From the first moment, since by default the signal ends a process.
  process.on('SIGUSR2', () => reload());

  const file = fileOf(source);
  const service = await openConsole(flags.app || appNameOf(source), Boolean(flags.app));
  try {
    const primary = await Primary.open({
      count,
      findScript,
      args: [source],
      command: { source, flags } satisfies NodeCommand,
      file,
      nodeName: flags.nodeName || undefined,
      onBroker: Boolean(flags.broker),
      logger,
      killAfter: flags.killAfter || undefined,
      print: printerFor(foreground),
    });
    signal.addEventListener('abort', () => primary.end());
    if (signal.aborted) primary.end();
    const starting = primary.start();
    // A failure is in the log.
    reload = () => void primary.reload().catch(() => {});
    const started = await starting.catch((error: unknown) => (signal.aborted ? undefined : Promise.reject(error)));
    if (!started) return 0;

    service.serve((line) => new NodesSession(primary, line), logger);
    if (flags.watch) await watchHandlers(primary.watched);
    const remote = await Remote.connect(service.name);
    // An app may have ended already.
    const tree = await remote.ask('tree', null, {}).catch(() => undefined);
    remote.close();
    return await foreground.attend({
      name: service.name,
      logger,
      tree,
      ...started,
      done: primary.done.then((error) => error?.message),
    });
  } finally {
    service.close();
  }
}
