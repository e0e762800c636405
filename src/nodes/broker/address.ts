import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, renameSync, rmSync } from 'node:fs';
import { type Server } from 'node:net';
import { join } from 'node:path';
import { removeIfDead } from '../../base/dead-socket.js';
import { orNothing, SockvisorError } from '../../base/errors.js';
import { MAX_SOCKET_PATH, OTHER_FOLDER, privateFolder, WINDOWS } from '../../base/private-folder.js';

/** Not `.sock`, which the console would list as an app. */
const HUB_NAME = /^[\da-f]{12}\.hub$/;

/** Listens at a new path that only this user can reach, and resolves with that path. */
export async function listenPrivately(server: Server): Promise<string> {
  if (WINDOWS) {
    const pipe = `\\\\.\\pipe\\sockvisor-hub-${randomUUID()}`;
    await once(server.listen(pipe), 'listening');
    return pipe;
  }
  const folder = privateFolder();
  const stem = join(folder, randomBytes(6).toString('hex'));
  const path = `${stem}.hub`;
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH) {
    const message = `${path} is too long for the socket that joins the nodes. Shorten the folder's path, ${OTHER_FOLDER}.`;
    throw new SockvisorError('INVALID_ARGUMENT', message);
  }
  const hubs = readdirSync(folder).filter((name) => HUB_NAME.test(name));
  await Promise.allSettled(hubs.map((name) => removeIfDead(join(folder, name))));
  // Between bind and listen a socket refuses connections, and a hub that opened just then would remove it.
  await once(server.listen(`${stem}.new`), 'listening');
  try {
    renameSync(`${stem}.new`, path);
  } catch (error) {
    server.close();
    throw error;
  }
  return path;
}

export function removeSocket(path: string): void {
  if (!WINDOWS) orNothing(() => rmSync(path));
}
