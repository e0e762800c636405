#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError, Option } from 'commander';
import { describe, SockvisorError } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import { PLATFORM } from '../base/platform.js';
import { printable } from '../base/printable.js';
import { liveApps } from '../console/address.js';
import { Remote } from '../console/remote.js';
import { LOG_LEVELS } from '../process/spec.js';
import { addCommands, type CommonFlags } from './commands.js';
import { appOption, nodeCount, nodeOption, whole } from './flags.js';
import type { RunFlags } from './run-flags.js';
import { shell } from './shell.js';
import { exitOnceWritten, EXIT_FLUSH_MS, stopRequests } from './signals.js';
import { READY_MADE } from './trees.js';
import { drawJson } from './views.js';

const FAILED = 1;
const MISUSED = 2;
const STALL_AFTER = PLATFORM === 'Node' ? 1000 : 0;

const manifest = new URL('../../../package.json', import.meta.url);
const { version, description } = JSON.parse(readFileSync(manifest, 'utf8')) as Record<string, string>;
const program = new Command('sockvisor').description(`${description}.`).version(`${version}`).exitOverride();

program
  .command('run')
  .description('run a tree, with a prompt on a terminal')
  .argument('<tree>', `a file whose default export is a spec, or one of ${READY_MADE.join(', ')}`)
  .option('--app <name>', 'the name to attach to (default: that of the file or tree)')
  .option('--watch', 'swap a handler when its file is saved')
  .addOption(
    new Option('--nodes <count>', 'run it in this many processes, or auto for one on each core')
      .env('SOCKVISOR_NODES')
      .argParser(nodeCount),
  )
  .option(
    '--kill-after <ms>',
    'with --nodes, replace a node whose event loop is blocked for this long',
    whole(100, MAX_DELAY),
  )
  .option('--no-prompt', 'give no prompt')
  .option('--no-contain', 'let an error that escapes a callback end the program')
  .option(
    '--stall-after <ms>',
    'name what blocks the event loop for this long; 0 for never',
    whole(0, MAX_DELAY),
    STALL_AFTER,
  )
  .addOption(new Option('--log-level <level>', 'what to log (default: info)').choices(LOG_LEVELS).env('LOG_LEVEL'))
  .addOption(new Option('--broker <url>', 'join other nodes through Redis or NATS').env('SOCKVISOR_BROKER'))
  .addOption(new Option('--broker-prefix <name>', 'keep apps on one broker apart').env('SOCKVISOR_BROKER_PREFIX'))
  .addOption(
    new Option('--node-name <name>', 'its name among the nodes (default: host and pid)').env('SOCKVISOR_NODE_NAME'),
  )
  .optionsGroup('For the ready-made trees:')
  .addOption(new Option('--port <port>', '(default: 3000)').env('PORT').argParser(whole(0, 65_535)))
  .addOption(new Option('--host <host>', '(default: 127.0.0.1)').env('HOST'))
  .addOption(new Option('--tls-cert <file>', 'serve wss with this certificate').env('TLS_CERT'))
  .addOption(new Option('--tls-key <file>', 'and this key').env('TLS_KEY'))
  .addOption(new Option('--upstream <url>', 'the feed that relay reads').env('UPSTREAM'))
  .action(async (source: string, flags: RunFlags, command: Command) => {
    const given = (name: string): boolean => command.getOptionValueSource(name) === 'cli';
    if (given('upstream') && source !== 'relay') command.error('error: --upstream is for relay alone.');
    if (!READY_MADE.includes(source) && ['port', 'host', 'tlsCert', 'tlsKey'].some(given)) {
      command.error(`error: ${source} says where it listens. Port, host and TLS flags are for the ready-made trees.`);
    }
    if (flags.killAfter && !flags.nodes)
      command.error('error: --kill-after needs a primary to do the killing. Add --nodes.');
    process.exitCode = flags.nodes
      ? await (await import('./run-nodes.js')).runNodes(source, flags, flags.nodes)
      : await (await import('./run.js')).run(source, flags);
  });

program
  .command('attach')
  .description('open a REPL inside a running app')
  .addOption(appOption())
  .addOption(nodeOption())
  .action(async ({ app, node }: CommonFlags) => {
    const remote = await Remote.connect(app || undefined, node);
    const { isTTY } = process.stdin;
    if (isTTY)
      console.log(
        `Attached to ${remote.name}${node === undefined ? '' : `, node ${node}`}. Type .help for the commands. Ctrl-D leaves it running.`,
      );
    const succeeded = await new (await import('./prompt.js')).Prompt(remote).left;
    if (remote.socket.destroyed) throw remote.gone;
    if (!succeeded && !isTTY) process.exitCode = FAILED;
  });

program
  .command('observe')
  .description('serve a read-only page that shows a running app')
  .addOption(appOption())
  .option('--port <port>', 'on 127.0.0.1 (default: any that is free)', whole(0, 65_535))
  .action(async ({ app, port = 0 }: CommonFlags & { port?: number }) => {
    const { signal } = stopRequests();
    const { observe } = await import('../observer/server.js');
    console.log(await observe(await Remote.connect(app || undefined), port));
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
  });

program
  .command('apps')
  .description('list the apps that can be attached to')
  .option('--json', 'print JSON')
  .action(async ({ json }: CommonFlags) => {
    const names = await liveApps();
    for (const line of json ? [drawJson(names)] : names) shell.print(line);
  });

addCommands(program, shell);

// As in `sockvisor trace feed | head`. An app, though, must outlive the reader of its logs.
process.stdout.on('error', () => program.args[0] === 'run' || process.exit());
process.stderr.on('error', () => {});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = error instanceof CommanderError ? error.exitCode && MISUSED : FAILED;
  const code = error instanceof SockvisorError ? error.code : undefined;
  if (code && process.argv.includes('--json')) shell.print(drawJson({ error: { code, message: describe(error) } }));
  if (!(error instanceof CommanderError)) console.error(printable(describe(error)));
}
// Any other command's output is what was asked for, and waits for its reader.
exitOnceWritten(program.args[0] === 'run' ? EXIT_FLUSH_MS : Infinity);
