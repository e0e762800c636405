import { EventEmitter } from 'node:events';
import { realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { stop, type BuildFailure, type Message } from 'esbuild';
import { describe, SockvisorError } from '../base/errors.js';
import { digestOf } from './program-files.js';
import type { Resolutions } from './resolve.js';
import { readSources, shortPath, type Source } from './sources.js';

/** Every file that has been read for a snapshot. */
export const filesRead = new Set<string>();
export const reads = new EventEmitter<{ read: [path: string] }>().on('read', (path) => filesRead.add(path));

/** A file and all of the user's files that it imports, as they were at one moment. It is plain JSON. */
export interface Snapshot {
  /** The same for the same content. */
  readonly id: string;
  /** As it was asked for. */
  readonly file: string;
  readonly what: 'handler' | 'spec';
  readonly entry: string;
  readonly sources: readonly Source[];
  readonly resolutions: Resolutions;
}

export function notLoaded(file: string, why: string, cause?: unknown): SockvisorError {
  return new SockvisorError('LOAD_FAILED', `${shortPath(resolve(file))} did not load: ${why}.`, { cause });
}

export function notASpec(file: string): SockvisorError {
  const message = `The default export of ${file} is not a spec. Export what supervisor(), server() or client() returns.`;
  return new SockvisorError('INVALID_SPEC', message);
}

function explain({ text, location, detail }: Message): string {
  if (detail instanceof Error || !location) return text;
  return `${text} at ${shortPath(resolve(location.file))}:${location.line}:${location.column + 1}`;
}

export async function notCompiled(file: string, error: unknown): Promise<never> {
  const { errors } = error as Partial<BuildFailure>;
  // The compiler's process has gone. This lets the next load start another.
  if (!errors) await stop();
  throw notLoaded(file, errors ? errors.slice(0, 3).map(explain).join('; ') : describe(error), error);
}

/** Runs nothing of it. */
export async function takeSnapshot(file: string, what: Snapshot['what']): Promise<Snapshot> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile())
    throw notLoaded(file, 'there is no such file. Check the path');
  const entry = realpathSync(file);
  const resolutions = {};
  const read = await readSources(entry, resolutions, (path) => reads.emit('read', path)).catch((error) =>
    notCompiled(file, error),
  );
  if (read.get(entry)?.loader === 'json')
    throw notLoaded(file, `JSON cannot hold a ${what}. Use TypeScript or JavaScript`);
  const sources = [...read.values()];
  const id = digestOf(entry + String(sources.map(({ path, digest }) => path + digest).sort()));
  return { id, file, what, entry, sources, resolutions };
}
