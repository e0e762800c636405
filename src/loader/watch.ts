import { watch, type FSWatcher } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Logger } from 'pino';
import type { AppRuntime } from '../app/runtime.js';
import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import type { Code } from '../process/code.js';
import { load } from './load.js';
import { origins } from './modules.js';
import { filesRead, reads } from './snapshot.js';
import { shortPath } from './sources.js';

/** An editor saves in several steps. */
const DEBOUNCE_MS = 80;

/** A process whose handler is some file's default export. */
export interface HandlerFile {
  readonly path: string;
  readonly file: string;
}

/** An app as `--watch` sees it, in this process or on several. */
export interface Watched {
  readonly logger: Logger;
  readonly done: Promise<unknown>;
  handlers(): Promise<HandlerFile[]>;
  /** Loads the file, and says whether that gave a new handler. One that was rolled back since is not new. */
  refresh(handler: HandlerFile, ran: (files: string[]) => void): Promise<boolean>;
}

export function handlerFiles(runtime: AppRuntime): HandlerFile[] {
  return runtime.tree.withoutConnections().flatMap(({ code, parent, path }) => {
    const file = code && code !== parent?.code ? origins.get(code.current) : undefined;
    return file ? { path, file } : [];
  });
}

export function watchedHere(runtime: AppRuntime): Watched {
  const { logger, done, app, tree } = runtime;
  const swappedIn = new WeakMap<Code, unknown>();
  return {
    logger,
    done,
    handlers: async () => handlerFiles(runtime),
    async refresh({ path, file }, ran) {
      const { value: handler, files } = await load(file, 'handler', 5000);
      ran(files);
      const code = tree.slotOf(path)?.code;
      if (!code || handler === code.current || handler === swappedIn.get(code)) return false;
      await app.ref(path).swap(handler as object);
      swappedIn.set(code, handler);
      return true;
    },
  };
}

/** Swaps each handler that came from a file whenever that file, or one that it imports, is saved. */
export async function watchHandlers(app: Watched): Promise<void> {
  const { logger } = app;
  const folders = new Map<string, FSWatcher>();
  const saved = new Set<string>();
  let timer: NodeJS.Timeout | undefined;
  let work = Promise.resolve();
  let ended = false;

  async function reload(): Promise<void> {
    const files = [...saved].map(shortPath).join(', ');
    saved.clear();
    let changed = false;
    for (const handler of ended ? [] : await app.handlers()) {
      const { path } = handler;
      const ran = (files: string[]): void => {
        if (files.length > 0) logger.info({ event: 'watch', path, files }, printable(`ran again: ${files.join(', ')}`));
      };
      try {
        if (!(await app.refresh(handler, ran))) continue;
      } catch (error) {
        logger.error({ event: 'swap_failed', path }, printable(`not swapped: ${describe(error)}`));
      }
      changed = true;
    }
    if (!changed && files) logger.info({ event: 'watch' }, `${files}: no handler changed. A spec needs a restart.`);
  }

  // Folders, because an editor that saves by rename leaves a watch on the file with the old one.
  function follow(file: string): void {
    const folder = dirname(file);
    if (folders.has(folder)) return;
    const watcher = watch(folder, (_, name) => {
      if (!name || !filesRead.has(join(folder, name))) return;
      saved.add(join(folder, name));
      clearTimeout(timer);
      timer = setTimeout(() => (work = work.then(reload)), DEBOUNCE_MS);
    });
    watcher.on('error', () => folders.delete(folder));
    folders.set(folder, watcher);
  }

  for (const file of filesRead) follow(file);
  reads.on('read', follow);
  void app.done.then(() => {
    ended = true;
    reads.off('read', follow);
    clearTimeout(timer);
    for (const watcher of folders.values()) watcher.close();
  });
  if ((await app.handlers()).length === 0) {
    logger.warn({ event: 'watch' }, '--watch has nothing to swap. Make a handler the default export of its own file.');
  }
}
