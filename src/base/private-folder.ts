import { accessSync, constants, lstatSync, mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { describe, SockvisorError } from './errors.js';

export const WINDOWS = process.platform === 'win32';
/** macOS allows the least. A longer path would be cut short without a word. */
export const MAX_SOCKET_PATH = 103;
export const OTHER_FOLDER = 'or set SOCKVISOR_DIR to another folder';

/** The folder of this user's consoles. Whoever can enter it can run code in the apps, so nobody else may. */
export function privateFolder(): string {
  const uid = process.getuid?.();
  const temporary = WINDOWS || tmpdir().length < MAX_SOCKET_PATH / 2 ? tmpdir() : '/tmp';
  const path = resolve(process.env.SOCKVISOR_DIR || join(temporary, `sockvisor-${uid ?? 'consoles'}`));
  const unfit = (why: string): SockvisorError =>
    new SockvisorError('INVALID_ARGUMENT', `The console's folder ${path} ${why}, ${OTHER_FOLDER}.`);
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw unfit(`cannot be made (${describe(error)}). Fix that`);
  }
  if (WINDOWS) return path;
  const stats = lstatSync(path);
  if (!stats.isDirectory()) throw unfit('is a link. Remove it');
  if (stats.uid !== uid) throw unfit('belongs to another user. Run as that user');
  if (stats.mode & 0o077) throw unfit('is open to other users. Run chmod 700 on it');
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    throw unfit(`cannot be written to (${describe(error)}). Fix that`);
  }
  return path;
}
