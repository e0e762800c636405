import type { Logger } from 'pino';
import { stdout } from '../base/output.js';
import { printable } from '../base/printable.js';
import { Remote } from '../console/remote.js';
import type { Summary } from '../console/summary.js';
import { loggerFor } from './logs.js';
import type { Prompt } from './prompt.js';
import type { RunFlags } from './run-flags.js';
import { stopRequests } from './signals.js';
import { paintFor } from './style.js';
import { drawTree } from './tree-view.js';
import { READY_MADE } from './trees.js';

/** An app that has started. */
export interface Running {
  readonly name: string;
  readonly logger: Logger;
  readonly tree: Summary | undefined;
  readonly addresses: string[];
  readonly withPage?: string;
  /** Resolves with why the app failed, if it did. */
  readonly done: Promise<string | undefined>;
}

/** What `sockvisor run` shows and takes at its terminal, whether its app is one process or several. */
export class Foreground {
  readonly stop = stopRequests();
  readonly logger: Logger;
  private prompt: Prompt | undefined;

  constructor(
    private readonly source: string,
    private readonly flags: RunFlags,
  ) {
    this.logger = loggerFor(flags.logLevel || 'info', (text) => this.print(text));
  }

  get hasPrompt(): boolean {
    return this.prompt !== undefined;
  }

  print(text: string): void {
    if (this.prompt) this.prompt.print(text);
    else stdout.write(`${text}\n`);
  }

  /** Resolves with the exit code. */
  async attend(app: Running): Promise<number> {
    const { stop, source, flags } = this;
    this.announce(app);
    if (flags.prompt && process.stdin.isTTY && process.stdout.isTTY && !stop.signal.aborted) {
      const tries = source === 'relay' ? 'Try .trace feed, .kill feed or .help' : 'Type .help for the commands';
      console.log(`${tries}. Ctrl-C stops the app.`);
      const { Prompt } = await import('./prompt.js');
      const prompt = (this.prompt = new Prompt(await Remote.connect(app.name), () => stop.abort()));
      void prompt.left.then(() => stop.abort());
      // Gives the terminal back, so that a second Ctrl-C is a signal again.
      stop.signal.addEventListener('abort', () => prompt.close());
    }
    const failure = await app.done;
    this.prompt?.close();
    if (failure === undefined) return 0;
    app.logger.fatal({ event: 'exit' }, printable(`The app has ended (${failure})`));
    return 1;
  }

  /** The tree goes to stderr, so that stdout is JSON alone where it is not a terminal. */
  private announce({ name, logger, tree, addresses, withPage }: Running): void {
    const page = READY_MADE.includes(this.source) ? withPage?.replace(/^ws/, 'http') : undefined;
    if (tree) console.error(drawTree(tree, paintFor(process.stderr)) + (page ? `\n\nThe page is at ${page}` : ''));
    if (!process.stdout.isTTY)
      logger.info({ event: 'ready', app: name, addresses, page, nodes: this.flags.nodes }, 'ready');
  }
}
