import { existsSync, readFileSync } from 'node:fs';
import { basename, extname } from 'node:path';
import { describe, SockvisorError } from '../base/errors.js';
import { isObject, nearest } from '../base/options.js';
import type { Spec } from '../process/spec.js';
import { pairProblem } from '../wire/pem.js';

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

async function readyMade(name: string, flags: TreeFlags): Promise<Spec> {
  const { port, host, upstream } = flags;
  const given = Object.entries({ port, host, tls: tlsFrom(flags), ...(name === 'relay' && { upstream }) });
  const trees = (await import(`../../supervisors/${name}.js`)) as Record<string, (options: object) => Spec>;
  return trees[name]?.(Object.fromEntries(given.filter(([, value]) => value !== undefined && value !== ''))) as Spec;
}

async function fromFile(file: string): Promise<Spec> {
  const meant = existsSync(file) ? undefined : nearest(file, READY_MADE);
  if (meant) throw new SockvisorError('NOT_FOUND', `There is no file or tree called ${file}. Did you mean ${meant}?`);
  const { load } = await import('../loader/load.js');
  const { value: spec } = await load(file, 'spec');
  if (isObject(spec) && typeof spec.kind === 'string') return spec as unknown as Spec;
  const message = `The default export of ${file} is not a spec. Export what supervisor(), server() or client() returns.`;
  throw new SockvisorError('INVALID_SPEC', message);
}

/** The tree that a name or a file stands for, and what to call its app. */
export async function findTree(source: string, flags: TreeFlags): Promise<{ spec: Spec; name: string }> {
  if (READY_MADE.includes(source)) return { spec: await readyMade(source, flags), name: source };
  return { spec: await fromFile(source), name: basename(source, extname(source)) };
}
