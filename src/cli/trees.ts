import { existsSync, readFileSync } from 'node:fs';
import { basename, extname } from 'node:path';
import { describe, SockvisorError } from '../base/errors.js';
import { isObject, nearest } from '../base/options.js';
import type { Spec } from '../process/spec.js';
import { pairProblem } from '../http/pem.js';

/** The flags of `run` that shape a ready-made tree. */
export interface TreeFlags {
  port?: number;
  host?: string;
  tlsCert?: string;
  tlsKey?: string;
  upstream?: string;
}

export const READY_MADE = ['echo', 'chat', 'relay'];

function tlsFrom({ tlsCert, tlsKey }: TreeFlags): { cert: Buffer; key: Buffer } | undefined {
  if (!tlsCert && !tlsKey) return undefined;
  const read = (flag: string, file: string | undefined): Buffer => {
    if (!file) throw new SockvisorError('INVALID_ARGUMENT', `TLS needs a certificate and its key. Add ${flag}.`);
    if (file.includes('-----BEGIN')) {
      throw new SockvisorError('INVALID_ARGUMENT', `${flag} takes the path of a file, not PEM. Save that to a file.`);
    }
    try {
      return readFileSync(file);
    } catch (error) {
      throw new SockvisorError('INVALID_ARGUMENT', `${flag} cannot be read (${describe(error)}). Check the path.`);
    }
  };
  const tls = { cert: read('--tls-cert', tlsCert), key: read('--tls-key', tlsKey) };
  const problem = pairProblem(tls, { cert: `--tls-cert ${tlsCert}`, key: `--tls-key ${tlsKey}` });
  if (problem) throw new SockvisorError('INVALID_ARGUMENT', problem);
  return tls;
}

export async function readyMade(name: string, flags: TreeFlags): Promise<Spec> {
  const { port, host, upstream } = flags;
  const given = Object.entries({ port, host, tls: tlsFrom(flags), ...(name === 'relay' && { upstream }) });
  const trees = (await import(`../../supervisors/${name}.js`)) as Record<string, (options: object) => Spec>;
  return trees[name]?.(Object.fromEntries(given.filter(([, value]) => value !== undefined && value !== ''))) as Spec;
}

/** The file that a source names, unless it is a ready-made tree. */
export function fileOf(source: string): string | undefined {
  if (READY_MADE.includes(source)) return undefined;
  const meant = existsSync(source) ? undefined : nearest(source, READY_MADE);
  if (!meant) return source;
  throw new SockvisorError('NOT_FOUND', `There is no file or tree called ${source}. Did you mean ${meant}?`);
}

/** What its app is called, unless `--app` says. */
export const appNameOf = (source: string): string => basename(source, extname(source));

export async function findTree(source: string, flags: TreeFlags): Promise<Spec> {
  const file = fileOf(source);
  if (file === undefined) return readyMade(source, flags);
  const { value } = await (await import('../loader/load.js')).load(file, 'spec');
  if (isObject(value) && typeof value.kind === 'string') return value as unknown as Spec;
  throw (await import('../loader/snapshot.js')).notASpec(file);
}
