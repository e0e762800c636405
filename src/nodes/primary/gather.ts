import { isA, SockvisorError } from '../../base/errors.js';
import type { NodeProcess } from './node-process.js';

export interface Answer<Result> {
  readonly node: NodeProcess;
  readonly result: Result;
}

export interface Answers<Result> {
  /** At least one. */
  readonly answers: [Answer<Result>, ...Answer<Result>[]];
  readonly silent: { node: NodeProcess; error: SockvisorError }[];
}

export const hasCode = (error: unknown, ...codes: string[]): boolean =>
  isA(error, SockvisorError) && codes.includes(error.code);

/** Says which node it was, where there is more than one. */
export function onNode(node: NodeProcess, error: unknown, among: number): unknown {
  if (among < 2 || !isA(error, SockvisorError)) return error;
  return new SockvisorError(error.code, `${error.message} (on node ${node.label})`);
}

/**
 * Asks each node. Those that have ended, or where the target is not, are left out, and those that have been silent
 * for `maxSilence` are listed. It rejects if one refuses, or none is left.
 */
export async function gather<Result>(
  nodes: readonly NodeProcess[],
  maxSilence: number,
  ask: (node: NodeProcess) => Promise<Result>,
): Promise<Answers<Result>> {
  const outcomes = await Promise.all(
    nodes.map(async (node) => {
      // Nothing is sent to a node that is silent already, or it would act on it long after the asker was told otherwise.
      const asking = node.silentFor < maxSilence ? ask(node) : new Promise<never>(() => {});
      const asked = asking.then((result) => ({ result })).catch((error: unknown) => ({ error }));
      return { node, ...(await node.whileHeard(asked, maxSilence).catch((silence: SockvisorError) => ({ silence }))) };
    }),
  );
  const [first, ...others] = outcomes.filter((each) => 'result' in each);
  const silent = outcomes.filter((each) => 'silence' in each).map(({ node, silence }) => ({ node, error: silence }));
  const failed = outcomes.filter((each) => 'error' in each);
  const refusals = failed.filter(({ error }) => !hasCode(error, 'NOT_FOUND', 'DISCONNECTED'));
  const [refusal] = refusals;
  if (refusal)
    throw refusals.length === nodes.length ? refusal.error : onNode(refusal.node, refusal.error, nodes.length);
  if (first) return { answers: [first, ...others], silent };
  const missing = failed.find(({ error }) => hasCode(error, 'NOT_FOUND'))?.error as SockvisorError | undefined;
  if (missing && silent[0]) throw new SockvisorError('NOT_FOUND', `${missing.message} ${silent[0].error.message}`);
  throw missing ?? silent[0]?.error ?? new SockvisorError('NOT_FOUND', 'No node is serving just now. Try again.');
}
