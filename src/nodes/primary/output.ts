// A node's stdout and stderr, passed on in whole lines that say which node wrote them.
import type { Readable } from 'node:stream';
import { orNothing } from '../../base/errors.js';
import { isObject } from '../../base/options.js';

/** In characters. A longer line is cut, so that a node which never ends one cannot fill the primary's memory. */
const MAX_LINE = 4 * 2 ** 20;

const OUR_LINE = /^\{"level":\d+,"time":\d+,"pid":\d+,"hostname":"[^"]*","node":/;

/** Resolves after the last line, which need not have been ended. */
export function readLines(stream: Readable, onLine: (line: string) => void): Promise<void> {
  let rest = '';
  stream.setEncoding('utf8').on('error', () => {});
  stream.on('data', (text: string) => {
    const lines = text.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    if (rest.length > MAX_LINE) [rest, lines[lines.length]] = ['', rest];
    for (const line of lines) onLine(line);
  });
  return new Promise((resolve) => stream.on('close', () => resolve(rest ? onLine(rest) : undefined)));
}

/** JSON stays JSON, and gets a `node` field if it has none. Any other line gets a prefix. */
export function stamped(line: string, node: string): string {
  const field = `"node":${JSON.stringify(node)}`;
  if (OUR_LINE.test(line) && line.endsWith('}')) return line;
  const value: unknown = line.startsWith('{') ? orNothing(() => JSON.parse(line)) : undefined;
  if (!isObject(value)) return `[${node}] ${line}`;
  if ('node' in value) return line;
  return `${line.slice(0, line.lastIndexOf('}'))}${Object.keys(value).length > 0 ? ',' : ''}${field}}`;
}
