import { ownTimer } from '../base/clock.js';
import { unowned } from '../base/owners.js';
import type { Tracked } from '../rooms/presence/directory.js';
import type { Bus } from './bus.js';
import { parse, type Row } from './presence-protocol.js';

const BATCH_DELAY_MS = 10;
/** In characters, each of which may take three bytes. */
const MAX_PART = 64 * 1024;
const BEATS_A_LEASE = 5;
const MAX_CALLS = 1000;

const rowOf = (key: number, { room, id, user, meta, since }: Tracked): Row => [
  key,
  room,
  id,
  user ?? null,
  meta,
  since,
];

/** Tells the other nodes who is tracked on this one: each change, a beat while there is anyone, and everyone on request. */
export class Announcer {
  private readonly changed = new Set<number>();
  private calls: string[] = [];
  private readonly due = { state: false, beat: false };
  private seq = 0;
  private sending = false;
  private gathering: NodeJS.Timeout | undefined;
  private beating: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly bus: Bus,
    private readonly own: ReadonlyMap<number, Tracked>,
  ) {
    bus.listenRaw(bus.channel('presence', 'questions'), (bytes) => this.hear(bytes));
    bus.onOpen.add(() => this.seq > 0 && this.want('beat'));
  }

  /** That entry has come, changed or gone. */
  announce(key: number): void {
    this.changed.add(key);
    if (this.closed) return;
    this.gathering ??= ownTimer(() => ((this.gathering = undefined), void this.send()), BATCH_DELAY_MS);
    this.beatLater();
  }

  close(): void {
    if (this.seq > 0) this.post({ type: 'leave' });
    this.closed = true;
    clearTimeout(this.gathering);
    clearTimeout(this.beating);
  }

  /** It beats once more after its last entry has gone, in case that change was lost. */
  private beatLater(): void {
    this.beating ??= ownTimer(() => {
      this.beating = undefined;
      this.want('beat');
      if (this.own.size > 0) this.beatLater();
    }, this.bus.leaseTime / BEATS_A_LEASE).unref();
  }

  private hear(bytes: Uint8Array): void {
    const { type, call, of } = parse(bytes);
    if (type === 'ask' && of === this.bus.node) this.want('state');
    if (type !== 'call' || typeof call !== 'string' || call.startsWith(this.bus.node)) return;
    if (this.calls.length < MAX_CALLS) this.calls.push(call.slice(0, 64));
    this.want('beat');
  }

  private want(what: 'state' | 'beat'): void {
    this.due[what] = true;
    unowned(() => void this.send());
  }

  /** One thing at a time, at the broker's pace. Changes made during a state follow it. */
  private async send(): Promise<void> {
    const { due, own, changed } = this;
    if (this.sending) return;
    this.sending = true;
    while (changed.size > 0 || due.state || due.beat) {
      const changes = this.parts(
        Array.from(changed, (key) => (own.has(key) ? rowOf(key, own.get(key) as Tracked) : key)),
      );
      const state = due.state ? this.parts(Array.from(own, ([key, tracked]) => rowOf(key, tracked))) : [];
      const beat = due.beat && { type: 'beat', empty: own.size === 0, calls: this.calls.splice(0) };
      if (due.state && state.length === 0) state.push([]);
      changed.clear();
      due.state = due.beat = false;
      const numbered = [
        ...changes.map((rows) => ({ type: 'changes', rows })),
        ...state.map((rows, at) => ({ type: 'state', rows, first: at === 0, last: at === state.length - 1 })),
      ];
      for (const message of numbered) {
        this.seq++;
        if (this.post(message)) await this.bus.settled();
      }
      if (beat) this.post(beat);
    }
    this.sending = false;
  }

  private parts<Each>(rows: Each[]): Each[][] {
    const most = Math.min(MAX_PART, this.bus.maxMessageSize / 4);
    const parts: Each[][] = [];
    let size = Infinity;
    for (const row of rows) {
      const { length } = JSON.stringify(row);
      size += length + 1;
      if (size > most) [size, parts[parts.length]] = [length, []];
      parts.at(-1)?.push(row);
    }
    return parts;
  }

  private post(message: object): boolean {
    const { bus, seq } = this;
    const news = JSON.stringify({ ...message, node: bus.node, name: bus.nodeName, seq });
    return !this.closed && bus.postUncounted(bus.channel('presence', 'news'), Buffer.from(news));
  }
}
