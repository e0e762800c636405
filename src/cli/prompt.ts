import { closeSync, openSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { clearScreenDown, moveCursor, type CompleterResult } from 'node:readline';
import { Recoverable, start, type REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { Command, CommanderError } from 'commander';
import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import type { Remote } from '../console/remote.js';
import { addCommands } from './commands.js';
import { complete } from './completion.js';
import { asStatement, isUnfinished, wordsOf } from './input.js';
import { paintFor } from './style.js';
import { drawJson, printableLines } from './views.js';

const paint = paintFor(process.stdout);

/** Node's REPL at this terminal, with its lines run inside the app. */
export class Prompt {
  /** Resolves once the operator has left or the app has ended, with whether every line succeeded. */
  readonly left: Promise<boolean>;
  private readonly repl: REPLServer;
  private readonly interactive = Boolean(process.stdin.isTTY && process.stdout.isTTY);
  /** Lines run one after another, however fast they are piped or pasted in. */
  private work = Promise.resolve();
  private abandon: (() => void) | undefined;
  private succeeded = true;
  private open = true;

  /** With `interrupt`, Ctrl-C calls that. Without, it gives up on a line, or ends the traces. */
  constructor(
    private readonly remote: Remote,
    interrupt?: () => void,
  ) {
    const { commands } = this.commands();
    const repl = (this.repl = start({
      prompt: this.interactive ? `${remote.name}> ` : '',
      terminal: this.interactive,
      input: process.stdin,
      // Where lines are piped in, only their results come out.
      output: this.interactive ? process.stdout : new PassThrough().on('data', (text) => this.relay(`${text}`)),
      preview: false,
      ignoreUndefined: true,
      eval: (code, _context, _file, done) => {
        if (isUnfinished(code)) return done(new Recoverable(new SyntaxError()), undefined);
        done(null, undefined);
        if (code.trim()) this.enqueue(() => this.evaluate(code));
      },
      completer: (line: string, done: (error: null, result: CompleterResult) => void) =>
        void complete(line, remote, Object.keys(repl.commands)).then((result) => done(null, result)),
    }));
    for (const command of commands) {
      repl.defineCommand(command.name(), {
        help: command.description().replace(/^./, (first) => first.toUpperCase()),
        action: (rest) => {
          repl.clearBufferedCommand();
          repl.displayPrompt();
          this.enqueue(() => this.commands().parseAsync([command.name(), ...wordsOf(rest)], { from: 'user' }));
        },
      });
    }
    this.handleInterrupts(interrupt);
    this.keepHistory();
    remote.onNotice = (notice) => this.print('line' in notice ? printableLines(notice.line) : drawJson(notice.event));
    const exited = new Promise((resolve) => repl.once('exit', () => resolve((this.open = false))));
    this.left = Promise.race([exited.then(() => (this.interactive ? undefined : this.work)), remote.closed]).then(
      () => {
        this.close();
        return this.succeeded;
      },
    );
  }

  /** Above the line that is being typed. */
  print(text: string): void {
    const { repl } = this;
    if (!this.interactive || !this.open) return void process.stdout.write(`${text}\n`);
    const { cols, rows } = repl.getCursorPos();
    moveCursor(process.stdout, -cols, -rows);
    clearScreenDown(process.stdout);
    // readline goes up by as many rows as the line had, before it draws it again.
    process.stdout.write(`${text}\n${'\n'.repeat(rows)}`);
    repl.prompt(true);
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    if (this.interactive) process.stdout.write('\n');
    this.repl.close();
  }

  private relay(text: string): void {
    if (!/^(\.+|\|) $/.test(text)) process.stdout.write(text);
  }

  private commands(): Command {
    const write = (text: string): void => this.print(text.trimEnd());
    const program = new Command('').exitOverride().configureOutput({ writeOut: write, writeErr: write });
    addCommands(program, {
      paint,
      print: write,
      remark: write,
      remote: async () => this.remote,
      adorn: (command) => command,
      follow: async (_, begin) => write(printable(`Tracing ${(await begin()).path}. .untrace ends it.`)),
    });
    program
      .command('untrace [target]')
      .description('end your traces')
      .action((target?: string) => this.untrace(target ?? null));
    return program;
  }

  private async untrace(target: string | null): Promise<void> {
    const count = await this.remote.ask('untrace', target);
    this.print(`Ended ${count} ${count === 1 ? 'trace' : 'traces'}.`);
  }

  private async evaluate(code: string): Promise<void> {
    const { text, failed } = await this.remote.ask('evaluate', asStatement(code));
    if (failed) this.succeeded = false;
    this.print(failed ? paint('red', printableLines(text)) : printableLines(text));
  }

  private enqueue(step: () => Promise<unknown>): void {
    this.work = this.work.then(async () => {
      try {
        await Promise.race([step(), new Promise<void>((resolve) => (this.abandon = resolve))]);
      } catch (error) {
        if (!(error instanceof CommanderError)) this.print(paint('red', printable(describe(error))));
        this.succeeded &&= error instanceof CommanderError && error.exitCode === 0;
      }
      this.abandon = undefined;
    });
  }

  private handleInterrupts(interrupt: (() => void) | undefined): void {
    const { repl } = this;
    const usual = repl.listeners('SIGINT') as (() => void)[];
    repl.removeAllListeners('SIGINT').on('SIGINT', () => {
      if (interrupt) return interrupt();
      if (this.abandon) {
        this.abandon();
        return this.print('No longer waiting for that line.');
      }
      const asUsual = (): void => usual.forEach((listener) => listener.call(repl));
      if (repl.line) return asUsual();
      this.remote.ask('untrace', null).then(
        (count) => (count > 0 ? this.print('Ended your traces.') : this.open && asUsual()),
        () => {},
      );
    });
  }

  private keepHistory(): void {
    const file = process.env.SOCKVISOR_HISTORY ?? join(homedir(), '.sockvisor_history');
    if (!this.interactive || file === '') return;
    try {
      closeSync(openSync(file, 'a', 0o600));
      this.repl.setupHistory(file, () => {});
    } catch {
      // A service's user often has no home to write to. The history then lasts for this visit.
    }
  }
}
