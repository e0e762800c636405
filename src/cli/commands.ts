import { resolve } from 'node:path';
import { Option, type Command } from 'commander';
import { printable } from '../base/printable.js';
import { leftOut } from '../console/channel.js';
import type { Gathered, SwapFlags } from '../console/commands.js';
import type { Remote } from '../console/remote.js';
import type { TraceFlags } from '../console/session.js';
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
const DONE = { suspend: 'Suspended', resume: 'Resumed', kill: 'Killed' } as const;
const CONTROLS = {
  suspend: 'keep its messages waiting',
  resume: 'let a suspended process go on',
  kill: 'end it at once, and let its supervisor decide',
} as const;

/** The commands that work on a running app. The shell and the prompt share them. */
export function addCommands(program: Command, setting: Setting): void {
  const { paint } = setting;
  const define = (name: string, summary: string): Command =>
    setting.adorn(program.command(name).description(summary).option('--json', 'print JSON'));
  const targeted = (name: string, summary: string): Command => define(name, summary).argument('<target>', TARGET);

  async function show<Result>(
    flags: CommonFlags,
    ask: (remote: Remote) => Promise<Result>,
    draw: (result: Result) => string,
    remarkOn?: (result: Result) => string,
  ): Promise<void> {
    const result = await ask(await setting.remote(flags));
    setting.print(flags.json ? drawJson(result) : draw(result));
    if (remarkOn && !flags.json) setting.remark(remarkOn(result));
    const { silent } = result as Gathered;
    if (silent && !flags.json) setting.remark(printable(leftOut(silent)));
  }

  define('tree', 'show the supervision tree')
    .argument('[target]', TARGET)
    .option('--all', 'list every connection')
    .action((target: string | undefined, flags: CommonFlags & { all?: boolean }) =>
      show(
        flags,
        (remote) => remote.ask('tree', target ?? null, { all: flags.all }),
        (tree) => drawTree(tree, paint),
      ),
    );

  define('top', 'show the busiest processes')
    .addOption(new Option('--sort <order>', 'message rate, mailbox or unsent bytes').choices(ORDERS).default('rate'))
    .option('--limit <count>', 'how many to show', whole(1), 20)
    .action((flags: CommonFlags & { sort: Order; limit: number }) =>
      show(
        flags,
        (remote) => remote.ask('top', flags.sort, flags.limit),
        (loads) => drawTop(loads, paint),
      ),
    );

  define('nodes', 'list the nodes that share its broker')
    .option('--user <id>', "only those with this user's connections, and those that are silent")
    .action((flags: CommonFlags & { user?: string }) =>
      show(
        flags,
        (remote) => remote.ask('nodes', flags.user ?? null),
        (nodes) => drawNodes(nodes, paint),
      ),
    );

  define('rooms', 'list the rooms that have members, the fullest first')
    .argument('[pattern]', 'where * stands for any text', '*')
    .option('--limit <count>', 'how many to show', whole(1), 50)
    .action((pattern: string, flags: CommonFlags & { limit: number }) =>
      show(
        flags,
        (remote) => remote.ask('rooms', pattern, flags.limit),
        (rooms) => drawRooms(rooms, paint),
      ),
    );

  targeted('status', "show a process's phase, state and counters").action((target: string, flags: CommonFlags) =>
    show(
      flags,
      (remote) => remote.ask('status', target),
      (status) => drawStatus(status, paint),
    ),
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
      show(
        { app, json },
        (remote) => remote.ask('swap', target, resolve(file), flags),
        (result) => drawSwap('Swapped', result),
        ({ files }) =>
          printable(
            `Ran ${files.join(', ') || 'no file, since none has changed. A change to a package needs a restart'}.`,
          ),
      ),
    );

  targeted('rollback', 'go back to the handler before the last swap').action((target: string, flags: CommonFlags) =>
    show(
      flags,
      (remote) => remote.ask('rollback', target),
      (result) => drawSwap('Rolled back', result),
    ),
  );

  define('reload', 'replace each node with one that runs the files as they are now').action((flags: CommonFlags) =>
    show(
      flags,
      (remote) => remote.ask('reload'),
      ({ nodes }) => `Reloaded ${nodes} ${nodes === 1 ? 'node' : 'nodes'}.`,
    ),
  );

  for (const action of ['suspend', 'resume', 'kill'] as const) {
    targeted(action, CONTROLS[action]).action((target: string, flags: CommonFlags) =>
      show(
        flags,
        (remote) => remote.ask('control', action, target),
        ({ path }) => printable(`${DONE[action]} ${path}.`),
      ),
    );
  }

  targeted('restart', 'stop it in good order, and start it again').action((target: string, flags: CommonFlags) =>
    show(
      flags,
      (remote) => remote.ask('restart', target),
      ({ path }) => printable(`Restarted ${path}.`),
    ),
  );
}
