import type { Command } from 'commander';
import { printable } from '../base/printable.js';
import { Remote } from '../console/remote.js';
import type { Setting } from './commands.js';
import { appOption, nodeOption, whole } from './flags.js';
import { stopRequests } from './signals.js';
import { paintFor } from './style.js';
import { drawJson } from './views.js';

const FOR_ALL_NODES = ['swap', 'rollback', 'reload', 'nodes'];

/** A command that runs once, from a shell. Results go to stdout, and all else to stderr. */
export const shell: Setting = {
  paint: paintFor(process.stdout),
  print: (text) => void process.stdout.write(`${text}\n`),
  remark: (text) => void process.stderr.write(`${text}\n`),

  async remote({ app, node }) {
    const remote = await Remote.connect(app || undefined, node);
    remote.onNotice = (notice) => 'line' in notice && shell.remark(printable(notice.line));
    return remote;
  },

  adorn(command: Command): Command {
    if (command.name() === 'trace') command.option('--count <count>', 'exit after this many events', whole(1));
    if (!FOR_ALL_NODES.includes(command.name())) command.addOption(nodeOption());
    return command.addOption(appOption());
  },

  async follow(remote, begin, count = Infinity) {
    const stop = stopRequests();
    const stopped = new Promise<void>((resolve) => stop.signal.addEventListener('abort', () => resolve()));
    remote.onNotice = (notice) => {
      if (count-- <= 0) return;
      // The app counts what it skips, which it could not if this end buffered without limit.
      if (!process.stdout.write(`${'line' in notice ? notice.line : drawJson(notice.event)}\n`)) remote.socket.pause();
      if (count === 0) stop.abort();
    };
    process.stdout.on('drain', () => remote.socket.resume());
    console.error(printable(`Tracing ${(await begin()).path}. Ctrl-C ends it.`));
    await Promise.race([stopped, remote.closed.then(() => Promise.reject(remote.gone))]);
  },
};
