import { createRequire } from 'node:module';
import { pino, type Logger } from 'pino';
import { stdout } from '../base/output.js';
import { paintFor } from './style.js';
import { printableLines } from './views.js';

/** Lines for people on a terminal, through `print`, and JSON anywhere else. */
export function loggerFor(level: string, print: (text: string) => void): Logger {
  if (!process.stdout.isTTY) return pino({ level }, stdout);
  const pretty = prettifier();
  return pino({ level }, { write: (line) => print(pretty(line)) });
}

/** Makes a JSON line fit for a terminal. Any other line is only made harmless. */
export function prettifier(): (line: string) => string {
  const paint = paintFor(process.stdout);
  // Only a terminal needs it, and it is slow to load.
  const { prettyFactory } = createRequire(import.meta.url)('pino-pretty') as typeof import('pino-pretty');
  const pretty = prettyFactory({
    // Colours are added afterwards, so that a peer's cannot pass for them.
    colorize: false,
    singleLine: true,
    // What the message says already.
    ignore: 'pid,hostname,node,about,nodePid,path,event,url,attempt,cause,delay,restarts,version,processes,rollback',
    messageFormat: '{if node}[{node}] {end}{if path}{path} {end}{msg}',
  });
  const colorOf = (name: string): 'dim' | 'green' | 'yellow' | 'red' =>
    name === 'INFO' ? 'green' : name === 'WARN' ? 'yellow' : /ERROR|FATAL/.test(name) ? 'red' : 'dim';
  return (line) =>
    line.startsWith('{"level":')
      ? printableLines(pretty(line).trimEnd()).replace(/[A-Z]{4,5}/, (name) => paint(colorOf(name), name))
      : printableLines(line);
}
