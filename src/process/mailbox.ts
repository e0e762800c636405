import { copyOfContext, currentContext, type Context } from '../base/contexts.js';
import { inContext, runAs, type Owner } from '../base/owners.js';
import { Queue } from '../base/queue.js';
import { isThenable } from '../base/thenable.js';
import { immediate, microtask } from '../base/turns.js';
import { Outcome } from './outcome.js';

/** One turn of a process. If `run` returns a promise, the turn lasts until it settles. */
export interface Letter {
  run(): unknown;
  /** A `sys` request, which a suspended process still answers. */
  readonly system?: boolean;
  /** Its sender's. Without one, it runs in the context in which the app was started. */
  readonly context?: Context;
}

export interface MailboxOwner {
  /** Whose work its turns are. */
  readonly run?: Owner;
  readonly runtime?: { readonly context: Context };
  /** A turn threw. The turn lasts until the promise, if one is returned, settles. It must not throw. */
  crashed(error: unknown): Promise<void> | void;
}

/** Why every letter waits: for a swap, for the peer's rate limit, or to give the event loop a turn. */
export type Hold = keyof typeof HOLD_BITS;

const HOLD_BITS = { swap: 1, rateLimit: 2, fairness: 4 };

/** Letters between two turns of the event loop, so that processes which cast in a circle cannot starve I/O. */
const FAIR_SHARE = 4096;
let handled = 0;

/** Runs one turn at a time, in arrival order. */
export class Mailbox {
  busy = false;
  suspended = false;
  /** What the turn in progress is about, for the crash report. */
  subject: unknown = undefined;
  /** Counts the turns that were awaited, and wraps round. With `busy`, it tells one long turn from many. */
  slowTurns = 0;
  /** The holds in force, as bits. */
  private holds = 0;
  private holdable = true;
  private scheduled = false;
  private letters: Queue<Letter> | undefined = undefined;
  private urgent: Queue<Letter> | undefined = undefined;
  private idlers: Set<() => void> | undefined = undefined;

  constructor(private readonly owner: MailboxOwner) {}

  get length(): number {
    return (this.letters?.length ?? 0) + (this.urgent?.length ?? 0);
  }

  /** Whether a turn may be taken right now, without overtaking anything. */
  get ready(): boolean {
    return !this.busy && !this.suspended && this.holds === 0 && this.letters === undefined && this.urgent === undefined;
  }

  /** Queues a letter. It never runs inside the caller. */
  post(letter: Letter): void {
    if (letter.system && this.suspended) return this.postUrgent(letter);
    (this.letters ??= new Queue()).push(letter);
    this.schedule();
  }

  /** Queues a letter ahead of the ordinary ones. Neither suspension nor a peer's rate limit stops it. */
  postUrgent(letter: Letter): void {
    (this.urgent ??= new Queue()).push(letter);
    this.schedule();
  }

  /** Runs the letter at once if the mailbox is ready, else queues it. */
  offer(letter: Letter): void {
    if (this.ready) this.open(letter);
    else this.post(letter);
  }

  /** Takes a turn in the caller's context, with no allocation. The mailbox must be `ready`. */
  turn<This, Argument>(step: (this: This, argument: Argument) => unknown, self: This, argument: Argument): void {
    this.busy = true;
    let result: unknown;
    try {
      result = runAs(this.owner.run, step, self, argument);
      if (!isThenable(result)) return this.endTurn();
    } catch (error) {
      result = this.owner.crashed(error);
      if (result === undefined) return this.endTurn();
    }
    if (result instanceof Outcome)
      result.listen(
        () => this.goOn(),
        (error) => void this.awaitTurn(Promise.reject(error)),
      );
    else void this.awaitTurn(result);
  }

  /** Keeps every letter waiting until the matching `release`. */
  hold(why: Hold): void {
    if (this.holdable) this.holds |= HOLD_BITS[why];
  }

  release(why: Hold): void {
    this.holds &= ~HOLD_BITS[why];
    this.schedule();
  }

  suspend(): void {
    this.suspended = true;
    const waiting = this.letters?.toArray() ?? [];
    this.letters = undefined;
    for (const letter of waiting) this.post(letter);
  }

  resume(): void {
    this.suspended = false;
    this.schedule();
  }

  /** From now on no hold counts: a process that is stopping waits for nobody. */
  refuseHolds(): void {
    this.holdable = false;
    this.holds = 0;
    this.resume();
  }

  clear(): void {
    this.letters = this.urgent = undefined;
  }

  /** Calls back when the turn in progress ends, or its process does. Returns the function that cancels that. */
  whenIdle(listener: () => void): () => void {
    const idlers = (this.idlers ??= new Set()).add(listener);
    return () => idlers.delete(listener);
  }

  notifyIdlers(): void {
    const idlers = this.idlers;
    this.idlers = undefined;
    if (idlers) for (const listener of idlers) listener();
  }

  private async awaitTurn(result: unknown): Promise<void> {
    try {
      await result;
    } catch (error) {
      const recovery = this.owner.crashed(error);
      if (recovery) await recovery;
    }
    this.goOn();
  }

  private goOn(): void {
    this.slowTurns = (this.slowTurns + 1) & 0xfffffff;
    this.endTurn();
    this.drain();
  }

  private endTurn(): void {
    this.busy = false;
    this.subject = undefined;
    if (this.idlers !== undefined) this.notifyIdlers();
  }

  private schedule(): void {
    if (this.scheduled || (this.letters === undefined && this.urgent === undefined)) return;
    this.scheduled = true;
    microtask(() => {
      this.scheduled = false;
      this.drain();
    });
  }

  private drain(): void {
    while (!this.busy && (this.holds & ~HOLD_BITS.rateLimit) === 0) {
      const queue = this.urgent ?? (this.suspended || this.holds !== 0 ? undefined : this.letters);
      if (queue === undefined) return;
      if (++handled === FAIR_SHARE) {
        handled = 0;
        this.hold('fairness');
        immediate(() => this.release('fairness'));
        return;
      }
      const letter = queue.shift() as Letter;
      if (queue.length === 0 && queue === this.urgent) this.urgent = undefined;
      else if (queue.length === 0) this.letters = undefined;
      this.open(letter);
    }
  }

  private open(letter: Letter): void {
    const base = this.owner.runtime?.context;
    const context = letter.context ?? (base ? copyOfContext(base) : currentContext());
    inContext(context, this.turnFor, this, letter);
  }

  private turnFor(letter: Letter): void {
    this.turn(letter.run, letter, undefined);
  }
}
