import type { Member, UserId } from '../public/app.js';
import type { FollowOptions, FollowResult } from '../public/self.js';
import { describe, SockvisorError } from '../base/errors.js';
import { unowned } from '../base/owners.js';
import type { HandlerProcess } from '../handler/handler-process.js';
import type { RoomAccess } from '../handler/runtime.js';
import { SharedMessage, withOwnBytes } from '../wire/message.js';
import type { Place } from './journal/follower.js';
import { HeldPlace } from './journal/held-place.js';
import { dataOf } from './journal/item.js';
import type { Journals } from './journal/journals.js';
import { InfoSink, sinkOf } from './journal/sink.js';
import type { Presence } from './presence/presence.js';
import { Joined, Room, type Recipient } from './room.js';

/** What a message can be addressed to. */
export type Topic = 'room' | 'user' | 'connection';

/** The way to the other nodes. Members on this node are served first, and never wait for it. */
export interface Uplink {
  /** This node has its first member of the topic. */
  appeared(topic: Topic, name: string): void;
  /** This node has lost its last. */
  vanished(topic: Topic, name: string): void;
  /** `kept` says that this node's journal has it. */
  publish(room: string, data: unknown, except: string | undefined, kept: boolean): void;
  post(topic: Topic, name: string, verb: 'send' | 'close' | 'replace', data: unknown): void;
}

/** `here` is for what another node has passed on. */
type Scope = 'here' | 'everywhere';

function dropPlace(member: HandlerProcess, room: string): void {
  member.holdings.release(HeldPlace.of(member, room));
}

/** The peer of a restarted handler has had more since the cursor that it came with. */
function inheritedPlace(member: HandlerProcess, room: string): Place | undefined {
  const joined = member.holdings.get('room', room) as Joined | undefined;
  return (joined?.inherited ? joined.follower?.place : undefined) ?? HeldPlace.of(member, room)?.place;
}

export const MAX_ROOM_NAME = 1024;

export function roomName(room: unknown): string {
  if (typeof room === 'string' && room.length <= MAX_ROOM_NAME) return room;
  if (typeof room === 'number') return String(room);
  throw new SockvisorError(
    'INVALID_ARGUMENT',
    `A room's name must be a string of at most ${MAX_ROOM_NAME} characters.`,
  );
}

function share(data: unknown): SharedMessage {
  return data instanceof SharedMessage ? data : new SharedMessage(data, false);
}

/** Everyone who can encode the message gets it. Only then does the sender hear of those who could not. */
function deliverAll(recipients: Iterable<Recipient>, message: SharedMessage, except?: HandlerProcess): number {
  let reached = 0;
  let failure: SockvisorError | undefined;
  for (const recipient of recipients) {
    if (recipient === except) continue;
    const outcome = recipient.deliver(message);
    if (outcome === true) reached++;
    else if (outcome !== false) failure = outcome;
  }
  if (failure) throw failure;
  return reached;
}

/** Who can be reached, and how: by room, by user, and by connection id. An empty room does not exist. */
export class Rooms implements RoomAccess {
  private readonly rooms = new Map<string, Room>();
  private readonly users = new Map<string, Set<Recipient>>();
  private readonly connections = new Map<string, Recipient>();
  private uplink: Uplink | undefined;
  private readonly emptied = ({ name }: Room): void => {
    this.rooms.delete(name);
    this.uplink?.vanished('room', name);
  };

  constructor(
    readonly presence: Presence,
    readonly journals: Journals,
  ) {}

  connect(uplink: Uplink): void {
    this.uplink = uplink;
    for (const [topic, names] of Object.entries({ room: this.rooms, user: this.users, connection: this.connections })) {
      for (const name of names.keys()) uplink.appeared(topic as Topic, name);
    }
  }

  join(member: HandlerProcess, asked: string, viaInfo: boolean): void {
    const name = roomName(asked);
    let room = this.rooms.get(name);
    if (!room) {
      this.rooms.set(name, (room = new Room(name, this.emptied)));
      this.uplink?.appeared('room', name);
    }
    dropPlace(member, name);
    room.join(member, viaInfo);
  }

  async follow(member: HandlerProcess, asked: string, options: FollowOptions, viaInfo: boolean): Promise<FollowResult> {
    const name = roomName(asked);
    const journal = this.journals.demand(name);
    const { holdings } = member;
    const place = inheritedPlace(member, name);
    if (!member.join(name, viaInfo)) return { complete: false, cursor: '' };
    if (place) holdings.add(new HeldPlace(name, place));
    const sink = sinkOf(member, viaInfo, this.journals.allowance);
    const replays = (options.since ?? undefined) !== undefined || (options.last ?? 0) > 0;
    if (sink instanceof InfoSink && replays && !place) sink.dropBacklog(name);
    const follower = journal.follower(name, sink);
    const joined = (this.rooms.get(name) as Room).follow(member, viaInfo, follower);
    try {
      const result = await unowned(() => follower.begin(options, place));
      if (holdings.has(joined)) dropPlace(member, name);
      return result;
    } catch (error) {
      holdings.release(joined);
      throw error;
    }
  }

  /** A client's link has closed. Its peer may have missed anything, and says where to go on when it is back. */
  unfollowSocket({ holdings }: HandlerProcess): void {
    for (const held of holdings.all()) {
      if (held.kind === 'cursor' || (held instanceof Joined && held.followsToSocket)) holdings.release(held);
    }
  }

  track(member: HandlerProcess, room: string, meta: unknown): boolean {
    return this.presence.track(member, roomName(room), meta);
  }

  untrack({ holdings }: HandlerProcess, room: string): void {
    holdings.release(holdings.get('track', roomName(room)));
  }

  watchPresence(member: HandlerProcess, room: string): () => void {
    return this.presence.watch(member, roomName(room));
  }

  leave(member: HandlerProcess, asked: string): void {
    const name = roomName(asked);
    dropPlace(member, name);
    member.holdings.release(member.holdings.get('room', name));
  }

  /** `skipped` is a member, or a connection's id. A follower is never skipped, or it would not have the whole journal. */
  publish(asked: string, data: unknown, skipped?: HandlerProcess | string, sender?: HandlerProcess): number {
    const name = roomName(asked);
    const journal = this.journals.of(name);
    if (!journal) return this.spread(name, data, skipped, 'plain');
    try {
      return this.spread(name, data, skipped, 'kept') + (this.rooms.get(name)?.followers?.size ?? 0);
    } finally {
      journal.writer.publish(name, data, sender?.run);
    }
  }

  async append(asked: string, data: unknown): Promise<string> {
    const name = roomName(asked);
    const journal = this.journals.demand(name);
    const body = journal.writer.bodyFor(data);
    // The caller may change anything else meanwhile, so members get what was stored.
    // Nor is it kept alive here, since an object may be many times the size of its body.
    data = typeof data === 'string' || data instanceof SharedMessage ? data : undefined;
    const cursor = await journal.writer.append(name, body);
    try {
      if (this.uplink || this.rooms.get(name)?.joined) this.spread(name, data ?? dataOf(body), undefined, 'kept');
    } catch (error) {
      // It is stored, and a caller who was told otherwise would append it again.
      journal.warn(`A message that was appended to ${name} did not reach every member: ${describe(error)}`, 'members');
    }
    return cursor;
  }

  /** To the members by `join`, wherever they are. A message that one side cannot take still reaches the other. */
  private spread(
    name: string,
    data: unknown,
    skipped: HandlerProcess | string | undefined,
    how: 'plain' | 'kept',
  ): number {
    try {
      return this.deliver(name, data, skipped);
    } finally {
      this.uplink?.publish(name, data, typeof skipped === 'string' ? skipped : undefined, how === 'kept');
    }
  }

  /** To those on this node. */
  deliver(name: string, data: unknown, skipped: HandlerProcess | string | undefined): number {
    const except = typeof skipped === 'string' ? this.connection(skipped) : skipped;
    const room = this.rooms.get(name);
    if (!room) return 0;
    const message = share(data);
    let informed = 0;
    if (room.listeners?.size) {
      const mailed = withOwnBytes(message.data);
      for (const listener of room.listeners) if (listener !== except && listener.inform(mailed, name)) informed++;
    }
    return informed + deliverAll(room.sockets, message, except);
  }

  members(name: string): Member[] {
    const room = this.rooms.get(roomName(name));
    return [...(room?.sockets ?? []), ...(room?.listeners ?? []), ...(room?.followers ?? [])].map((member) => ({
      path: member.path,
      ...('id' in member && { id: (member as Recipient).id }),
      ...(member.user !== undefined && { user: member.user }),
    }));
  }

  /** How many members each room has. */
  sizes(): Map<string, number> {
    return new Map(Array.from(this.rooms, ([name, room]) => [name, room.size]));
  }

  /** Makes a server's connection reachable by its id and its user, in place of any that had that id. */
  register(connection: Recipient): void {
    const { id, user } = connection;
    this.connections.set(id, connection);
    this.uplink?.appeared('connection', id);
    if (user === undefined) return;
    if (!this.users.has(user)) this.uplink?.appeared('user', user);
    this.users.set(user, (this.users.get(user) ?? new Set<Recipient>()).add(connection));
  }

  /** A user has connected anew under an id of their own. */
  replace(id: string, user: string, scope?: Scope): void {
    const older = this.connection(id);
    if (older?.user === user) older.close(undefined, 'replaced by a newer connection');
    if (scope !== 'here') this.uplink?.post('connection', id, 'replace', user);
  }

  unregister(connection: Recipient): void {
    const { id, user } = connection;
    if (this.connections.get(id) === connection && this.connections.delete(id)) this.uplink?.vanished('connection', id);
    if (user === undefined) return;
    const devices = this.users.get(user);
    if (devices?.delete(connection) && devices.size === 0 && this.users.delete(user))
      this.uplink?.vanished('user', user);
  }

  connection(id: string): Recipient | undefined {
    return this.connections.get(String(id));
  }

  /** How many connections this node's servers have, or how many of them are one user's. */
  countConnections(user?: string): number {
    return user === undefined ? this.connections.size : (this.users.get(user)?.size ?? 0);
  }

  sendToConnection(id: string, data: unknown, scope?: Scope): boolean {
    const connection = this.connection(id);
    if (!connection && scope !== 'here') this.uplink?.post('connection', String(id), 'send', data);
    return connection !== undefined && deliverAll([connection], share(data)) === 1;
  }

  sendToUser(user: UserId, data: unknown, scope?: Scope): number {
    try {
      return deliverAll(this.users.get(String(user)) ?? [], share(data));
    } finally {
      if (scope !== 'here') this.uplink?.post('user', String(user), 'send', data);
    }
  }

  closeConnection(id: string, code?: number, reason?: string, scope?: Scope): boolean {
    const connection = this.connection(id);
    if (!connection && scope !== 'here') this.uplink?.post('connection', String(id), 'close', { code, reason });
    connection?.close(code, reason);
    return connection !== undefined;
  }

  closeUser(user: UserId, code?: number, reason?: string, scope?: Scope): number {
    if (scope !== 'here') this.uplink?.post('user', String(user), 'close', { code, reason });
    const devices = [...(this.users.get(String(user)) ?? [])];
    for (const connection of devices) connection.close(code, reason);
    return devices.length;
  }
}
