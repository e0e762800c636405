import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { lstatSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { describe, SockvisorError } from '../base/errors.js';
import { MAX_SOCKET_PATH, OTHER_FOLDER, privateFolder, WINDOWS } from '../base/private-folder.js';

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

/** The app's socket. On Windows, a file that holds the name of its pipe. */
function fileOf(name: string): string {
  const file = join(privateFolder(), `${name}.sock`);
  if (WINDOWS || Buffer.byteLength(file) <= MAX_SOCKET_PATH) return file;
  throw new SockvisorError('INVALID_ARGUMENT', `${file} is too long for a socket. Shorten the name, ${OTHER_FOLDER}.`);
}

/** A socket to the app of that name, or `undefined` if it is dead. */
export async function reach(name: string): Promise<Socket | undefined> {
  const file = fileOf(name);
  try {
    const socket = connect(WINDOWS ? readFileSync(file, 'utf8') : file);
    await once(socket, 'connect');
    return socket.on('error', () => {});
  } catch (error) {
    if (['ENOENT', 'ECONNREFUSED', 'ENOTSOCK'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

async function isLive(name: string): Promise<boolean> {
  // Any other failure, such as a full backlog, means that somebody is there.
  return reach(name).then(
    (socket) => socket?.destroy() !== undefined,
    () => true,
  );
}

/** The names of the apps that can be attached to. */
export async function liveApps(): Promise<string[]> {
  const names = readdirSync(privateFolder()).flatMap((file) => (file.endsWith('.sock') ? file.slice(0, -5) : []));
  const live = await Promise.all(names.map(isLive));
  return names.filter((_, index) => live[index]).sort();
}

/** Listens under that name, in place of a dead app if need be. Says `false` if a live one has it. */
export async function claim(server: Server, name: string): Promise<boolean> {
  const file = fileOf(name);
  const bornAt = (): bigint | undefined => lstatSync(file, { bigint: true, throwIfNoEntry: false })?.ctimeNs;
  const found = bornAt();
  if (found !== undefined) {
    // Another app may have replaced the dead one while this one was asking.
    if ((await isLive(name)) || (bornAt() ?? found) !== found) return false;
    rmSync(file, { force: true });
  }
  try {
    const path = WINDOWS ? `\\\\.\\pipe\\sockvisor-${randomUUID()}` : file;
    if (WINDOWS) {
      writeFileSync(file, path, { flag: 'wx' });
      server.once('close', () => rmSync(file, { force: true }));
    }
    // Exclusive, or node:cluster would have its primary listen.
    await once(server.listen({ path, exclusive: true }), 'listening');
    return true;
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE' || codeOf(error) === 'EEXIST') return false;
    throw new SockvisorError(
      'START_FAILED',
      `The console cannot listen (${describe(error)}). Fix that, ${OTHER_FOLDER}.`,
    );
  }
}
