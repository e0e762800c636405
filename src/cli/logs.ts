import { pino, type Logger } from 'pino';
import { prettyFactory } from 'pino-pretty';
import { stdout } from '../base/output.js';
import { paintFor } from './style.js';
import { printableLines } from './views.js';

/** Lines for people on a terminal, through `print`, and JSON anywhere else. */
export function loggerFor(level: string, print: (text: string) => void): Logger {
  return process.stdout.isTTY ? prettyLogger(level, print) : pino({ level }, stdout);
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
