import { once } from 'node:events';
import { lstat, rm } from 'node:fs/promises';
import { connect } from 'node:net';

/** Removes a Unix socket that a dead process left behind. One that answers is left alone. */
export async function removeIfDead(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const probe = connect(path);
  const outcome: unknown = await once(probe, 'connect').catch((error: NodeJS.ErrnoException) => error.code);
  probe.destroy();
  if (outcome === 'ECONNREFUSED') await rm(path, { force: true });
}
