import type { PresenceEntry } from '../../public/app.js';
import { describe, SockvisorError } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import type { HandlerProcess } from '../../handler/handler-process.js';
import { Announcer } from './announcer.js';
import { Directory, type Tracked } from './directory.js';
import type { Wire } from './protocol.js';
import { Replicas } from './replicas.js';
import { RoomWatch, Watcher } from './room-watch.js';

export const MAX_META = 4096;

/** What one run of a handler tracks and watches. */
interface Held {
  readonly tracks: Map<string, { key: number; tracked: Tracked }>;
  readonly watchers: Map<string, Watcher>;
}

function metaOf(meta: unknown, path: string): string {
  let json: string;
  try {
    json = JSON.stringify(meta) ?? 'null';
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
  private readonly directory = new Directory((room, id) => this.watches.get(room)?.changing(id));
  private readonly watches = new Map<string, RoomWatch>();
  private readonly held = new Map<HandlerProcess, Held>();
  private readonly announcer: Announcer | undefined;
  private replicas: Replicas | undefined;
  private lastKey = 0;
  private closed = false;

  constructor(
    private readonly nodeName: string,
    private readonly wire?: Wire,
  ) {
    this.announcer = wire && new Announcer(wire, nodeName);
  }

  track(member: HandlerProcess, room: string, given: unknown): boolean {
    const meta = metaOf(given, member.path);
    if (!member.alive) return false;
    const { tracks } = this.heldBy(member);
    const old = tracks.get(room);
    if (old?.tracked.meta === meta) return true;
    if (!old && !member.mayHaveRooms(tracks.size + 1)) return false;
    const node = this.nodeName;
    const id = member.kind === 'connection' ? (member as HandlerProcess & { id: string }).id : `${member.path}@${node}`;
    const tracked = { room, id, user: member.user, node, meta, since: old?.tracked.since ?? Date.now() };
    const key = old?.key ?? ++this.lastKey;
    tracks.set(room, { key, tracked });
    this.directory.replace(old?.tracked, tracked);
    this.announcer?.set(key, tracked);
    return true;
  }

  untrack(member: HandlerProcess, room: string): void {
    const tracks = this.held.get(member)?.tracks;
    const old = tracks?.get(room);
    if (!old) return;
    tracks?.delete(room);
    this.directory.replace(old.tracked, undefined);
    this.announcer?.set(old.key, undefined);
  }

  /** In place of any earlier watch of that room by that process. */
  watch(member: HandlerProcess, room: string): () => void {
    if (!member.alive) return () => {};
    const { watchers } = this.heldBy(member);
    this.unwatch(watchers, room);
    if (!member.mayHaveRooms(watchers.size + 1)) return () => {};
    const watcher = new Watcher(member);
    const watch =
      this.watches.get(room) ??
      unowned(() => new RoomWatch(room, this.directory, this.others()?.heardAll ?? Promise.resolve()));
    this.watches.set(room, watch);
    watchers.set(room, watcher);
    watch.add(watcher);
    return () => void (watchers.get(room) === watcher && this.unwatch(watchers, room));
  }

  /** Its handler has ended. */
  release(member: HandlerProcess): void {
    const held = this.held.get(member);
    if (!held) return;
    for (const room of held.tracks.keys()) this.untrack(member, room);
    for (const room of held.watchers.keys()) this.unwatch(held.watchers, room);
    this.held.delete(member);
  }

  async list(room: string): Promise<PresenceEntry[]> {
    await this.others()?.refresh();
    return this.directory.list(room);
  }

  /** How many of this node's processes are tracked in each room. */
  counts(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const { tracks } of this.held.values())
      for (const room of tracks.keys()) counts.set(room, (counts.get(room) ?? 0) + 1);
    return counts;
  }

  /** For tests, in which no time need pass. */
  hurry(): void {
    for (const watch of this.watches.values()) watch.hurry();
  }

  /** Another node is known to be dead. */
  nodeDied(node: string): void {
    this.replicas?.remove(node);
  }

  close(): void {
    this.closed = true;
    this.announcer?.close();
    this.replicas?.close();
  }

  private others(): Replicas | undefined {
    return this.closed ? undefined : (this.replicas ??= this.wire && new Replicas(this.wire, this.directory));
  }

  private heldBy(member: HandlerProcess): Held {
    const known = this.held.get(member);
    if (known) return known;
    const held: Held = { tracks: new Map(), watchers: new Map() };
    this.held.set(member, held);
    return held;
  }

  private unwatch(watchers: Held['watchers'], room: string): void {
    const watcher = watchers.get(room);
    watchers.delete(room);
    if (watcher && this.watches.get(room)?.remove(watcher)) this.watches.delete(room);
  }
}
