import { pino } from 'pino';
import { runtimeOf } from '../app/app.js';
import { summarize } from '../console/summary.js';
import { start } from '../start.js';
import { stopRequests } from './signals.js';
import { paintFor } from './style.js';
import { drawTree } from './tree-view.js';
import { findTree, type TreeFlags } from './trees.js';

export async function run(source: string, flags: TreeFlags): Promise<number> {
  const { signal } = stopRequests();
  const logger = pino();
  const app = await start((await findTree(source, flags)).spec, { logger, signal });
  const tree = summarize(runtimeOf(app).root);
  console.error(drawTree(tree, paintFor(process.stderr)));
  const addresses = tree.children.flatMap(({ address }) => address ?? []);
  logger.info({ event: 'ready', addresses, page: addresses.at(-1)?.replace(/^ws/, 'http') }, 'ready');
  const reason = await app.done;
  return 'error' in reason || reason.type === 'killed' ? 1 : 0;
}
