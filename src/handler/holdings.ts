/** One thing that a run holds, as data. `left` is milliseconds, and a `delay` is a machine's. */
export type Held =
  | { kind: 'timer'; left: number; every?: number; message: unknown }
  | { kind: 'delay'; left: number }
  | { kind: 'monitor'; path: string }
  | { kind: 'room'; room: string; deliver: 'socket' | 'info'; follows?: { cursor: string | undefined } }
  | { kind: 'cursor'; room: string; cursor: string }
  | { kind: 'track'; room: string; meta: string }
  | { kind: 'watch'; room: string };

/** The live side of one. Those that have a `room` replace each other, one of each kind for each room. */
export interface Holding<Holder = unknown> {
  readonly kind: Held['kind'];
  readonly room?: string;
  describe(): Held;
  release(holder: Holder): void;
  /** Asked when a handler restarts on the same socket. Says whether the next run keeps it. */
  inherit?(holder: Holder): boolean;
}

const keyOf = (holding: Holding<never>): unknown => holding.room ?? holding;

/** All that one run of a user's code holds: timers, monitors, rooms, follows and presence. It ends with the run. */
export class Holdings<Holder extends { readonly alive: boolean }> {
  /** Nothing may be added once this is set. */
  ended: boolean;
  /** Most connections hold one room and nothing else, which takes no Map. */
  private only: Holding<Holder> | undefined = undefined;
  private byKind: Map<Held['kind'], Map<unknown, Holding<Holder>>> | undefined = undefined;

  constructor(private readonly holder: Holder) {
    this.ended = !holder.alive;
  }

  /** By its room, or by itself. */
  get(kind: Held['kind'], key: unknown): Holding<Holder> | undefined {
    const { only } = this;
    return only?.kind === kind && keyOf(only) === key ? only : this.byKind?.get(kind)?.get(key);
  }

  has(holding: Holding<Holder>): boolean {
    return this.get(holding.kind, keyOf(holding)) === holding;
  }

  count(kind: Held['kind']): number {
    return this.byKind?.get(kind)?.size ?? Number(this.only?.kind === kind);
  }

  all(): Holding<Holder>[] {
    return this.only ? [this.only] : [...(this.byKind?.values() ?? [])].flatMap((alike) => [...alike.values()]);
  }

  list(): Held[] {
    return this.all().map((holding) => holding.describe());
  }

  /** What it replaces is released afterwards, so that nothing which both need is given up in between. */
  add(holding: Holding<Holder>): void {
    const replaced = this.get(holding.kind, keyOf(holding));
    if (this.byKind === undefined && this.only === replaced) {
      this.only = holding;
    } else {
      const byKind = (this.byKind ??= new Map<Held['kind'], Map<unknown, Holding<Holder>>>());
      for (const each of this.only ? [this.only, holding] : [holding]) {
        byKind.set(each.kind, (byKind.get(each.kind) ?? new Map<unknown, Holding<Holder>>()).set(keyOf(each), each));
      }
      this.only = undefined;
    }
    if (replaced !== holding) replaced?.release(this.holder);
  }

  /** Says whether it was still held. */
  release(holding: Holding<Holder> | undefined): boolean {
    if (!holding || !this.has(holding)) return false;
    if (this.only) this.only = undefined;
    else this.byKind?.get(holding.kind)?.delete(keyOf(holding));
    holding.release(this.holder);
    return true;
  }

  /** The run is over. A holder that lives on has another after it, which keeps nothing that `last` tries to add. */
  end(last?: () => void): void {
    const { holder } = this;
    this.ended = true;
    for (const holding of this.all()) if (!holder.alive || !holding.inherit?.(holder)) this.release(holding);
    last?.();
    if (holder.alive) this.ended = false;
  }
}
