import { types } from 'node:util';
import type { PresenceEntry } from '../../public/app.js';
import { describe, SockvisorError } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import type { HandlerProcess } from '../../handler/handler-process.js';
import type { Holding, Held } from '../../handler/holdings.js';
import { Directory, type Tracked } from './directory.js';
import { RoomWatch, Watcher } from './room-watch.js';

export const MAX_META = 4096;

/** What a broker adds. */
export interface Replication {
  readonly announcer: { announce(key: number): void; close(): void };
  /** Begins to keep the other nodes' entries in the directory. Called when this node is first asked who is present. */
  listen(): { readonly heardAll: Promise<void>; refresh(): Promise<void>; close(): void };
}

type Replicas = ReturnType<Replication['listen']>;

/** JSON would make `{}` of these. */
function refuseCollections(key: string, value: unknown): unknown {
  const kind = types.isMap(value) ? 'Map' : types.isSet(value) && 'Set';
  if (kind)
    throw new TypeError(`${key === '' ? 'it' : `its ${key.slice(0, 100)}`} is a ${kind}, whose entries JSON drops`);
  return value;
}

function metaOf(meta: unknown, path: string): string {
  let json: string;
  try {
    json = JSON.stringify(meta, refuseCollections) ?? 'null';
  } catch (cause) {
    throw new SockvisorError(
      'INVALID_ARGUMENT',
      `${path}: the meta of track is not JSON (${describe(cause)}). Give plain data.`,
      { cause },
    );
  }
  const size = Buffer.byteLength(json);
  if (size <= MAX_META) return json;
  throw new SockvisorError(
    'INVALID_ARGUMENT',
    `${path}: the meta of track has ${size} bytes as JSON, and may have ${MAX_META}. Give less.`,
  );
}

/** Who is in each room, as the handlers of this node say and ask. */
export class Presence {
  readonly directory = new Directory((room, id) => this.watches.get(room)?.changing(id));
  /** This node's entries, by the keys that other nodes know them by. */
  readonly own = new Map<number, Tracked>();
  private readonly watches = new Map<string, RoomWatch>();
  private replication: Replication | undefined;
  private replicas: Replicas | undefined;
  private lastKey = 0;

  constructor(private readonly nodeName: string) {}

  /** From now on, other nodes hear of this one's entries. */
  replicate(replication: Replication): void {
    this.replication = replication;
    for (const key of this.own.keys()) replication.announcer.announce(key);
    if (this.watches.size > 0) this.others();
  }

  track(member: HandlerProcess, room: string, given: unknown): boolean {
    const meta = metaOf(given, member.path);
    if (!member.alive) return false;
    const { holdings } = member;
    const held = holdings.get('track', room) as (Holding & { key: number }) | undefined;
    const old = held && this.own.get(held.key);
    if (old?.meta === meta) return true;
    if (!held && !member.mayHaveRooms(holdings.count('track') + 1)) return false;
    const node = this.nodeName;
    const id = member.kind === 'connection' ? (member as HandlerProcess & { id: string }).id : `${member.path}@${node}`;
    const key = held?.key ?? ++this.lastKey;
    this.set(key, { room, id, user: member.user, node, meta, since: old?.since ?? Date.now() });
    const describe = (): Held => ({ kind: 'track', room, meta: this.own.get(key)?.meta ?? 'null' });
    const holding = { kind: 'track' as const, room, key, describe, release: () => this.set(key, undefined) };
    if (!held) holdings.add(holding);
    return true;
  }

  /** In place of any earlier watch of that room by that process. */
  watch(member: HandlerProcess, room: string): () => void {
    const { holdings } = member;
    holdings.release(holdings.get('watch', room));
    if (!member.alive || !member.mayHaveRooms(holdings.count('watch') + 1)) return () => {};
    const watcher = new Watcher(member);
    const watch =
      this.watches.get(room) ??
      unowned(() => new RoomWatch(room, this.directory, this.others()?.heardAll ?? Promise.resolve()));
    const holding: Holding = {
      kind: 'watch',
      room,
      describe: () => ({ kind: 'watch', room }),
      release: () => void (watch.remove(watcher) && this.watches.delete(room)),
    };
    this.watches.set(room, watch);
    holdings.add(holding);
    watch.add(watcher);
    return () => void holdings.release(holding);
  }

  private set(key: number, tracked: Tracked | undefined): void {
    this.directory.replace(this.own.get(key), tracked);
    if (tracked) this.own.set(key, tracked);
    else this.own.delete(key);
    this.replication?.announcer.announce(key);
  }

  async list(room: string): Promise<PresenceEntry[]> {
    await this.others()?.refresh();
    return this.directory.list(room);
  }

  /** How many of this node's processes are tracked in each room. */
  counts(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const { room } of this.own.values()) counts.set(room, (counts.get(room) ?? 0) + 1);
    return counts;
  }

  /** For tests, in which no time need pass. */
  hurry(): void {
    for (const watch of this.watches.values()) watch.hurry();
  }

  close(): void {
    this.replication?.announcer.close();
    this.replicas?.close();
    this.replication = this.replicas = undefined;
  }

  private others(): Replicas | undefined {
    return (this.replicas ??= this.replication?.listen());
  }
}
