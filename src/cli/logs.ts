import { once } from 'node:events';
import { destination, pino, type Logger } from 'pino';
import { prettyFactory } from 'pino-pretty';
import { waitAtMost } from '../base/clock.js';
import { paintFor } from './style.js';
import { printableLines } from './views.js';

/** Lines are dropped once this many bytes wait for their reader. */
const MAX_UNWRITTEN = 64 * 2 ** 20;
const LAST_WORDS = 2000;

/** Lines for people on a terminal, through `print`, and JSON anywhere else. */
export function logsFor(
  level: string,
  print: (text: string) => void,
): { logger: Logger; finish: () => Promise<unknown> } {
  if (process.stdout.isTTY) return { logger: prettyLogger(level, print), finish: async () => {} };
  // Not synchronous, so that a reader who stalls does not stall the app.
  const out = destination({ sync: false, maxLength: MAX_UNWRITTEN });
  const finish = (): Promise<unknown> => {
    const closed = once(out, 'close');
    out.end();
    return waitAtMost(LAST_WORDS, closed);
  };
  return { logger: pino({ level }, out), finish };
}

function prettyLogger(level: string, print: (text: string) => void): Logger {
  const paint = paintFor(process.stdout);
  const pretty = prettyFactory({
    // Colours are added afterwards, so that a peer's cannot pass for them.
    colorize: false,
    singleLine: true,
    // What the message says already.
    ignore: 'pid,hostname,path,event,url,attempt,cause,delay,restarts,version,processes,rollback',
    messageFormat: '{if path}{path} {end}{msg}',
  });
  const colorOf = (name: string): 'dim' | 'green' | 'yellow' | 'red' =>
    name === 'INFO' ? 'green' : name === 'WARN' ? 'yellow' : /ERROR|FATAL/.test(name) ? 'red' : 'dim';
  const write = (line: string): void =>
    print(printableLines(pretty(line).trimEnd()).replace(/[A-Z]{4,5}/, (name) => paint(colorOf(name), name)));
  return pino({ level }, { write });
}
