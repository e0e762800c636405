import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { format, resolveConfig } from 'prettier';
import { PEERS } from '../peers/index.js';
import { chart } from './chart.js';
import { spreadTimes, tables } from './tables.js';

const at = (path) => new URL(`../../${path}`, import.meta.url);
const versionOf = (name) => JSON.parse(readFileSync(at(`bench/node_modules/${name}/package.json`))).version;

export function machine() {
  const peers = `ws ${versionOf('ws')}, Socket.IO ${versionOf('socket.io')} and uWebSockets.js ${versionOf('@trufflesuite/uws-js-unofficial').split('-')[0]}`;
  return `Measured on ${cpus().length} cores (${cpus()[0].model}), ${process.platform}, Node ${process.versions.node}, with ${peers}.`;
}

async function replaceFigures(path, markdown) {
  const text = readFileSync(at(path), 'utf8').replace(
    /(<!-- figures -->)[^]*(<!-- \/figures -->)/,
    (_, open, close) => `${open}\n\n${markdown}\n\n${close}`,
  );
  writeFileSync(at(path), await format(text, { ...(await resolveConfig(at(path))), parser: 'markdown' }));
}

/** Puts a whole run into the manual, and its headline into the README. */
export async function write(results, others) {
  const four = results.slice(0, 4);
  const headline = [...results.slice(0, 5), results.find(({ kind }) => kind === 'cost')].map(({ title, peers }) => [
    title,
    ...Object.keys(PEERS).map((peer) => (peers[peer] ? spreadTimes(peers[peer]) : '–')),
  ]);
  const head = ['', ...Object.values(PEERS)];
  writeFileSync(at('docs/performance.svg'), chart(four));
  await replaceFigures('docs/performance.md', `${machine()}\n\n${tables(results, others)}`);
  await replaceFigures(
    'README.md',
    [head, head.map(() => '---'), ...headline].map((line) => `| ${line.join(' | ')} |`).join('\n'),
  );
}
