import type { Logger } from 'pino';
import { describe, isA, SockvisorError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import type { Fleet } from './fleet.js';
import type { Generation } from './generation.js';
import type { Seats } from './seats.js';

/**
 * Replaces every node with one that runs new code. All the new ones start before an old one is touched, so code that
 * fails on any of them costs no peer its connection, and a peer that comes back is not dropped a second time.
 */
export async function reload(
  fleet: Fleet,
  seats: Seats,
  readCode: () => Promise<Generation>,
  logger: Logger,
): Promise<number> {
  logger.info({ event: 'reload' }, 'Reloading.');
  const start = async (): Promise<[Generation, Awaited<ReturnType<Fleet['launchAll']>>]> => {
    const generation = await readCode();
    const launched = await fleet.launchAll(seats.count, generation);
    const lost = launched.nodes.find(({ stage }) => stage !== 'starting');
    if (!lost) return [generation, launched];
    await Promise.all(launched.nodes.map((node) => node.leave('shutdown')));
    throw new SockvisorError(
      'START_FAILED',
      `Node ${lost.name} ended just after its start: ${(await lost.exited).error.message}.`,
    );
  };
  const [generation, { nodes }] = await start().catch((error: unknown) => {
    if (fleet.closed) throw new SockvisorError('ABORTED', 'The app was stopped during the reload.');
    const message = `Not reloaded, and the old nodes serve on. ${describe(error)}`;
    logger.error({ event: 'reload_failed' }, printable(message));
    throw new SockvisorError(isA(error, SockvisorError) ? error.code : 'START_FAILED', message);
  });

  fleet.generation = generation;
  for (const node of nodes) fleet.serve(node);
  const old = [...fleet.nodes.keys()].filter((node) => !nodes.includes(node)).sort((a, b) => a.number - b.number);
  for (const node of old) node.supersede();
  await seats.fill(nodes);
  for (const node of old) await (node.stage === 'superseded' ? node.leave('replaced') : node.exited);
  logger.info({ event: 'reloaded', nodes: nodes.length }, 'Reloaded.');
  return nodes.length;
}
