import { watch, type FSWatcher } from 'node:fs';
import { dirname, join } from 'node:path';
import type { AppRuntime } from '../app/runtime.js';
import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import type { Code } from '../process/code.js';
import type { Slot } from '../process/slot.js';
import { filesRead, load, reads } from './load.js';
import { originOf } from './modules.js';
import { shortPath } from './sources.js';

/** An editor saves in several steps. */
const SETTLE = 80;

/** The processes whose handler is some file's default export, with that file. */
function swappable(runtime: AppRuntime): { slot: Slot; code: Code; file: string }[] {
  return runtime.tree.withoutConnections().flatMap((slot) => {
    const { code } = slot;
    const file = code && code !== slot.parent?.code ? originOf(code.current) : undefined;
    return code && file ? { slot, code, file } : [];
  });
}

/** Swaps each handler that came from a file whenever that file, or one that it imports, is saved. */
export function watchHandlers(runtime: AppRuntime): void {
  const { logger, app } = runtime;
  const folders = new Map<string, FSWatcher>();
  /** So that saving another file does not undo a rollback. */
  const swappedIn = new WeakMap<Code, unknown>();
  const saved = new Set<string>();
  let timer: NodeJS.Timeout | undefined;
  let work = Promise.resolve();
  let ended = false;

  async function reload(): Promise<void> {
    const files = [...saved].map(shortPath).join(', ');
    saved.clear();
    let changed = false;
    for (const { slot, code, file } of ended ? [] : swappable(runtime)) {
      try {
        const { value: handler, files: ran } = await load(file, 'handler', 5000);
        if (ran.length > 0)
          logger.info({ event: 'watch', path: slot.path, files: ran }, printable(`ran again: ${ran.join(', ')}`));
        if (handler === code.current || handler === swappedIn.get(code)) continue;
        await app.ref(slot.path).swap(handler as object);
        swappedIn.set(code, handler);
      } catch (error) {
        logger.error({ event: 'swap_failed', path: slot.path }, printable(`not swapped: ${describe(error)}`));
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
      timer = setTimeout(() => (work = work.then(reload)), SETTLE);
    });
    watcher.on('error', () => folders.delete(folder));
    folders.set(folder, watcher);
  }

  for (const file of filesRead) follow(file);
  reads.on('read', follow);
  if (swappable(runtime).length === 0) {
    logger.warn({ event: 'watch' }, '--watch has nothing to swap. Make a handler the default export of its own file.');
  }
  void runtime.done.then(() => {
    ended = true;
    reads.off('read', follow);
    clearTimeout(timer);
    for (const watcher of folders.values()) watcher.close();
  });
}
