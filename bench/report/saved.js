// The latest results of each row, for each major version of Node, so that a long run can be made in parts.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

const FOLDER = new URL('../results/', import.meta.url);
export const THIS_NODE = process.versions.node.split('.')[0];

const fileOf = (node) => new URL(`${node}.json`, FOLDER);

/** By the name of the row. */
export const savedFor = (node) => (existsSync(fileOf(node)) ? JSON.parse(readFileSync(fileOf(node))) : {});

export function save(name, results) {
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(fileOf(THIS_NODE), JSON.stringify({ ...savedFor(THIS_NODE), [name]: results }));
}

export function otherNodes() {
  const nodes = readdirSync(FOLDER).flatMap((file) => /^(\d+)\.json$/.exec(file)?.[1] ?? []);
  return nodes
    .filter((node) => node !== THIS_NODE)
    .map((node) => ({ node, results: Object.values(savedFor(node)).flat() }));
}
