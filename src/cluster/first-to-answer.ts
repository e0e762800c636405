import { waitAtMost } from '../base/clock.js';
import { isRefusal } from './refusals.js';

/** How long a group of servers has to itself, before the next is tried beside it. */
const STAGGER_MS = 500;

/** Asks one group of servers after another, so that one that hangs costs little. All attempts but the winner abort. */
export async function firstToAnswer<Server, Answer>(
  groups: Server[][],
  signal: AbortSignal,
  ask: (server: Server, attempt: AbortController) => Promise<Answer>,
): Promise<Answer> {
  const [attempts, answers] = [new Set<AbortController>(), [] as Promise<Answer>[]];
  let won = false;
  async function tryOne(server: Server): Promise<Answer> {
    const attempt = new AbortController();
    attempts.add(attempt);
    signal.addEventListener('abort', () => attempt.abort(signal.reason), { signal: attempt.signal });
    const answer = await ask(server, attempt).catch((error: unknown) => (attempt.abort(), Promise.reject(error)));
    attempt.signal.throwIfAborted();
    won = true;
    for (const other of attempts) if (other !== attempt) other.abort();
    return answer;
  }
  for (const group of groups) {
    signal.throwIfAborted();
    if (won) break;
    const asked = group.map(tryOne);
    answers.push(...asked);
    await waitAtMost(STAGGER_MS, Promise.race([Promise.any(answers), Promise.allSettled(asked)]));
  }
  return Promise.any(answers).catch(({ errors }: AggregateError) =>
    Promise.reject(errors.find(isRefusal) ?? errors[0]),
  );
}
