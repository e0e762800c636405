import { resolve } from 'node:path';
import { Option, type Command } from 'commander';
import { printable } from '../base/printable.js';
import { leftOut } from '../console/channel.js';
import type { FileSwapResult, Gathered, ReloadResult, SwapFlags } from '../console/commands.js';
import type { Remote } from '../console/remote.js';
import type { Session, TraceFlags } from '../console/session.js';
import type { Listing } from '../console/summary.js';
import { ORDERS, type Order } from '../console/top.js';
import { crashBudget, eventTypes, share, whole } from './flags.js';
import type { Paint } from './style.js';
import { drawTree } from './tree-view.js';
import { drawJson, drawNodes, drawRooms, drawStatus, drawSwap, drawTop } from './views.js';

/** The flags that every command has, where it runs from a shell. */
export interface CommonFlags {
  app?: string;
  node?: string;
  json?: boolean;
}

type Limited = CommonFlags & { limit: number };

/** Where a command runs: once from a shell, or at the prompt. */
export interface Setting {
  readonly paint: Paint;
  print(text: string): void;
  /** For what goes with a result, and that a script which reads the result does not expect. */
  remark(text: string): void;
  remote(flags: CommonFlags): Promise<Remote>;
  /** Adds the setting's own flags. */
  adorn(command: Command): Command;
  /** Starts a trace, and settles when the next command may run. */
  follow(remote: Remote, begin: () => Promise<{ path: string }>, count: number | undefined): Promise<void>;
}

const TARGET = 'a name, a path, or an id';
const CONTROLS = [
  ['suspend', 'Suspended', 'keep its messages waiting'],
  ['resume', 'Resumed', 'let a suspended process go on'],
  ['kill', 'Killed', 'end it at once, and let its supervisor decide'],
] as const;

const drawDone =
  (verb: string) =>
  ({ path }: { path: string }): string =>
    printable(`${verb} ${path}.`);
const drawReload = ({ nodes }: ReloadResult): string => `Reloaded ${nodes} ${nodes === 1 ? 'node' : 'nodes'}.`;

/** The commands that work on a running app. The shell and the prompt share them. */
export function addCommands(program: Command, setting: Setting): void {
  const define = (name: string, summary: string): Command =>
    setting.adorn(program.command(name).description(summary).option('--json', 'print JSON'));
  const targeted = (name: string, summary: string): Command => define(name, summary).argument('<target>', TARGET);

  /** Asks the app, and prints its answer. */
  async function show<Name extends keyof Session>(
    flags: CommonFlags,
    draw: (result: Awaited<ReturnType<Session[Name]>>, paint: Paint) => string,
    command: Name,
    ...args: Parameters<Session[Name]>
  ): Promise<void> {
    const result = await (await setting.remote(flags)).ask(command, ...args);
    if (flags.json) return setting.print(drawJson(result));
    setting.print(draw(result, setting.paint));
    const { silent, files } = result as Gathered & Partial<FileSwapResult>;
    const unchanged = 'no file, since none has changed. A change to a package needs a restart';
    if (files) setting.remark(printable(`Ran ${files.join(', ') || unchanged}.`));
    if (silent) setting.remark(printable(leftOut(silent)));
  }

  define('tree', 'show the supervision tree')
    .argument('[target]', TARGET)
    .option('--all', 'list every connection')
    .action((target: string | undefined, flags: CommonFlags & Listing) =>
      show(flags, drawTree, 'tree', target ?? null, { all: flags.all }),
    );

  define('top', 'show the busiest processes')
    .addOption(new Option('--sort <order>', 'message rate, mailbox or unsent bytes').choices(ORDERS).default('rate'))
    .option('--limit <count>', 'how many to show', whole(1), 20)
    .action((flags: Limited & { sort: Order }) => show(flags, drawTop, 'top', flags.sort, flags.limit));

  define('nodes', 'list the nodes that share its broker')
    .option('--user <id>', "only those with this user's connections, and those that are silent")
    .action((flags: CommonFlags & { user?: string }) => show(flags, drawNodes, 'nodes', flags.user ?? null));

  define('rooms', 'list the rooms that have members, the fullest first')
    .argument('[pattern]', 'where * stands for any text', '*')
    .option('--limit <count>', 'how many to show', whole(1), 50)
    .action((pattern: string, flags: Limited) => show(flags, drawRooms, 'rooms', pattern, flags.limit));

  targeted('status', "show a process's phase, state and counters").action((target: string, flags: CommonFlags) =>
    show(flags, drawStatus, 'status', target),
  );

  define('trace', 'print what a process, and all below it, does')
    .argument('<target>', `${TARGET}, or a path pattern with * and **`)
    .option('--user <id>', "only this user's connections")
    .option('--room <name>', 'only members of this room')
    .option('--types <list>', 'only these events, such as in,out,crash', eventTypes)
    .option('--where <expression>', 'only where this is true, such as "event.size > 1000"')
    .option('--rate <count>', 'the most events a second (default: 100)', whole(1))
    .action(async (target: string, { app, node, count, ...flags }: CommonFlags & TraceFlags & { count?: number }) => {
      const remote = await setting.remote({ app, node });
      await setting.follow(remote, () => remote.ask('trace', target, flags), count);
    });

  targeted('swap', 'change its handler, keeping its sockets and state')
    .argument('<file>', 'a TypeScript or JavaScript file whose default export is the handler')
    .option('--share <share>', 'try it on this share of the connections, such as 10%', share)
    .option('--user <id>', "try it on this user's connections")
    .option('--rollback-after <crashes/ms>', 'roll back if it crashes more often than this', crashBudget)
    .option('--timeout <ms>', 'how long callbacks in progress may take (default: 5000)', whole(1))
    .action((target: string, file: string, { app, json, ...flags }: CommonFlags & SwapFlags) =>
      show({ app, json }, (result) => drawSwap('Swapped', result), 'swap', target, resolve(file), flags),
    );

  targeted('rollback', 'go back to the handler before the last swap').action((target: string, flags: CommonFlags) =>
    show(flags, (result) => drawSwap('Rolled back', result), 'rollback', target),
  );

  define('reload', 'replace each node with one that runs the files as they are now').action((flags: CommonFlags) =>
    show(flags, drawReload, 'reload'),
  );

  for (const [action, done, summary] of CONTROLS) {
    targeted(action, summary).action((target: string, flags: CommonFlags) =>
      show(flags, drawDone(done), 'control', action, target),
    );
  }

  targeted('restart', 'stop it in good order, and start it again').action((target: string, flags: CommonFlags) =>
    show(flags, drawDone('Restarted'), 'restart', target),
  );
}
