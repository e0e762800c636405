import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './cli.js';

/** The code blocks under a heading. One that the text before it says to save has that `file`, and any `command`. */
export function blocksOf(page, heading) {
  const [section] = readFileSync(join(ROOT, page), 'utf8').split(`\n## ${heading}\n`)[1].split('\n## ');
  return Array.from(section.matchAll(/^(.*)\n\n```\w+\n([^]*?)^```/gm), ([, lead, code]) => ({
    file: /save this as `(.+?)`/i.exec(lead)?.[1],
    command: /run `(.+?)`/.exec(lead)?.[1],
    code,
  }));
}
