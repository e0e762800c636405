import { readdirSync } from 'node:fs';
import type { CompleterResult } from 'node:readline';
import { printable } from '../base/printable.js';
import type { Remote } from '../console/remote.js';

function files(start: string): string[] {
  const folder = start.slice(0, start.lastIndexOf('/') + 1);
  return readdirSync(folder || '.', { withFileTypes: true })
    .filter((entry) => entry.isDirectory() || /\.[cm]?[jt]s$/.test(entry.name))
    .map((entry) => folder + entry.name + (entry.isDirectory() ? '/' : ''));
}

async function candidates(line: string, remote: Remote, commands: string[]): Promise<CompleterResult> {
  const word = /\S*$/.exec(line)?.[0] ?? '';
  if (/^\s*\.\w*$/.test(line)) return [commands.map((name) => `.${name}`), word];
  if (/^\s*\.swap\s+\S+\s+\S*$/.test(line)) return [files(word), word];
  if (/^\s*\.\w+\s+\S*$/.test(line)) return [await remote.ask('targets', word), word];
  const quoted = /\.(?:ref|whereis)\(['"`]([^'"`]*)$/.exec(line)?.[1];
  if (quoted !== undefined) return [await remote.ask('targets', quoted), quoted];

  // Names, and calls of `ref`, which change nothing. No other call is made for the sake of a completion.
  const [, head = '', last = ''] =
    /(?<![\w$.)\]])((?:(?:ref\(['"][^'"\\]*['"]\)|[\w$]+)\.)*)([\w$]*)$/.exec(line) ?? [];
  if (!head && /[.)\]][\w$]*$/.test(line)) return [[], last];
  return [await remote.ask('properties', head ? [head.slice(0, -1)] : []), last];
}

/** What Tab offers: commands, names and paths, files, and JavaScript's variables and properties. */
export async function complete(line: string, remote: Remote, commands: string[]): Promise<CompleterResult> {
  const [all, start] = await candidates(line, remote, commands).catch((): CompleterResult => [[], '']);
  return [all.filter((each) => each.startsWith(start) && each === printable(each)), start];
}
