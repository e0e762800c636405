import type { PresenceEntry } from '../../public/app.js';

/** One process's `track` of one room. It never changes: new `meta` makes a new one. */
export interface Tracked {
  readonly room: string;
  readonly id: string;
  readonly user: string | undefined;
  readonly node: string;
  /** As JSON. */
  readonly meta: string;
  /** When its process was first tracked there, by its node's wall clock. */
  readonly since: number;
}

export function entryOf({ id, user, node, meta }: Tracked): PresenceEntry {
  return { id, user, node, meta: JSON.parse(meta) as unknown };
}

const newest = (rivals: readonly Tracked[]): Tracked => rivals.reduce((a, b) => (b.since >= a.since ? b : a));

/**
 * Who is tracked where, on this node and on those that it hears. A peer that comes back under its id may be there
 * twice until its old socket times out: the newer one shows, and the old one's end changes nothing.
 */
export class Directory {
  readonly rooms = new Map<string, Map<string, Tracked[]>>();

  /** `changing` is called before each change. */
  constructor(private readonly changing: (room: string, id: string) => void) {}

  shown(room: string, id: string): Tracked | undefined {
    const rivals = this.rooms.get(room)?.get(id);
    return rivals && newest(rivals);
  }

  list(room: string): PresenceEntry[] {
    return Array.from(this.rooms.get(room)?.values() ?? [], (rivals) => entryOf(newest(rivals)));
  }

  replace(old: Tracked | undefined, next: Tracked | undefined): void {
    if (next) this.add(next);
    if (old) this.remove(old);
  }

  private add(tracked: Tracked): void {
    const { room, id } = tracked;
    this.changing(room, id);
    const ids = this.rooms.get(room) ?? new Map<string, Tracked[]>();
    this.rooms.set(room, ids.set(id, [...(ids.get(id) ?? []), tracked]));
  }

  private remove(tracked: Tracked): void {
    const { room, id } = tracked;
    this.changing(room, id);
    const ids = this.rooms.get(room);
    const rest = ids?.get(id)?.filter((rival) => rival !== tracked) ?? [];
    if (rest.length > 0) ids?.set(id, rest);
    else if (ids?.delete(id) && ids.size === 0) this.rooms.delete(room);
  }
}
