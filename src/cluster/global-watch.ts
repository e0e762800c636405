// A lease does not show that its child runs, so the holder is asked. The question is an ordinary `status`, which a
// node of any release answers. It comes from an id of its own, which keeps the answers apart from the node's calls.
import { randomBytes } from 'node:crypto';
import { schedule } from '../base/clock.js';
import { isObject } from '../base/options.js';
import type { Slot } from '../process/slot.js';
import type { Bus } from './bus.js';
import { decodeEnvelope, encodeEnvelope, token, type Envelope } from './envelope.js';

const ASK_EVERY = 1000;
/** In questions rather than in time, so that this node's blocked event loop is not taken for the holder's silence. */
const MAX_UNANSWERED = 3;
const MAX_WATCHED = 256;
/** A call's note is a number. */
const NOTE = 'watch ';
const NOT_RUNNING: readonly unknown[] = ['starting', 'standby', 'stopping', 'stopped'];

interface Watched {
  readonly name: string;
  slot: Slot;
  /** How many more questions may go unanswered before it no longer counts as running elsewhere. */
  credit: number;
}

export const globalName = (slot: Slot): string => slot.spec.name ?? slot.path;

export const runsHere = ({ live }: Slot): boolean => live !== undefined && !NOT_RUNNING.includes(live.phase);

const isDeclared = (slot: Slot): boolean =>
  !slot.parent || (slot.parent.declared?.get(slot.id) === slot && isDeclared(slot.parent));

/** Knows whether each of this node's global children runs, here or on another node. */
export class GlobalWatch {
  private readonly id = randomBytes(8).toString('hex');
  private readonly byNote = new Map<string, Watched>();
  private cancelRound = (): void => {};

  constructor(private readonly bus: Bus) {
    bus.listenRaw(bus.channel('node', this.id), (bytes) => this.answered(decodeEnvelope(bytes, this.id)));
    bus.intercept = (envelope) => this.asked(envelope);
  }

  begin(): void {
    this.cancelRound = schedule(ASK_EVERY, () => {
      for (const [note, child] of this.watched()) this.ask(note, child);
      this.begin();
    });
  }

  end(): void {
    this.cancelRound();
  }

  add(slot: Slot): void {
    const name = globalName(slot);
    const note = NOTE + token(name);
    const known = this.byNote.get(note);
    if (known) return void (known.slot = slot);
    const child = { name, slot, credit: 0 };
    if (this.byNote.set(note, child).size <= MAX_WATCHED) this.ask(note, child);
  }

  /** A declared child stays, or its series would vanish just when it has stopped on every node. */
  remove(slot: Slot): void {
    const note = NOTE + token(globalName(slot));
    if (this.byNote.get(note)?.slot === slot && !isDeclared(slot)) this.byNote.delete(note);
  }

  /** The names of those that run on this node. */
  here(): string[] {
    return [...this.byNote.values()].filter(({ slot }) => runsHere(slot)).map(({ name }) => name);
  }

  /** For each name, whether it is known to run on some node. */
  anywhere(): [name: string, runs: boolean][] {
    return Array.from(this.watched(), ([, { name, slot, credit }]) => [name, credit > 0 || runsHere(slot)]);
  }

  private *watched(): Generator<[string, Watched]> {
    let count = 0;
    for (const entry of this.byNote) {
      if (++count > MAX_WATCHED) return;
      yield entry;
    }
  }

  private ask(note: string, child: Watched): void {
    if (runsHere(child.slot)) return void (child.credit = 0);
    child.credit = Math.max(0, child.credit - 1);
    const question = encodeEnvelope({ node: this.id, verb: 'status', note, data: '' });
    this.bus.postAside(this.bus.channel('global', child.name), question);
  }

  /** Says whether the envelope was a watch's question. */
  private asked({ node, verb, note }: Envelope): boolean {
    if (verb !== 'status' || !note.startsWith(NOTE)) return false;
    const data = { phase: this.byNote.get(note)?.slot.live?.phase ?? 'stopped' };
    const answer = encodeEnvelope({ node: this.bus.node, verb: 'reply', note, data });
    if (node !== this.id) this.bus.postAside(this.bus.channel('node', node), answer);
    return true;
  }

  private answered(envelope: Envelope | undefined): void {
    const child = envelope && this.byNote.get(envelope.note);
    if (!child) return;
    const { verb, data } = envelope;
    child.credit = verb === 'reply' && isObject(data) && !NOT_RUNNING.includes(data.phase) ? MAX_UNANSWERED + 1 : 0;
  }
}
