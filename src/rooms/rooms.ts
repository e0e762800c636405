import type { Member, UserId } from '../public/app.js';
import type { FollowOptions, FollowResult } from '../public/self.js';
import { describe, SockvisorError } from '../base/errors.js';
import { unowned } from '../base/owners.js';
import type { HandlerProcess } from '../handler/handler-process.js';
import type { RoomAccess } from '../handler/runtime.js';
import { SharedMessage } from '../wire/message.js';
import type { Follower } from './journal/follower.js';
import { Journals } from './journal/journals.js';
import { memoryLink } from './journal/link.js';
import { dropBacklog, InfoSink, SocketSink, type SocketMember } from './journal/sink.js';
import type { Presence } from './presence/presence.js';

/** A connection, as the rooms see it. */
export interface Recipient extends HandlerProcess {
  readonly id: string;
  /** Says whether it took the message. A message that its codec can't encode is returned as the error. */
  deliver(message: SharedMessage): boolean | SockvisorError;
  close(code?: number, reason?: string): void;
}

/** What a message can be addressed to. */
export type Topic = 'room' | 'user' | 'connection';

interface Room {
  readonly sockets: Set<Recipient>;
  /** The `rooms` of all who are in this one alone. They share it, so a set of one is never changed. */
  readonly alone: Set<string>;
  /** Those who get its messages in `info`. */
  listeners?: Set<HandlerProcess>;
  /** Those who get them from its journal. */
  followers?: Map<HandlerProcess, Follower>;
}

const sizeOf = ({ sockets, listeners, followers }: Room): number =>
  sockets.size + (listeners?.size ?? 0) + (followers?.size ?? 0);

function endFollower(room: Room, member: HandlerProcess): void {
  room.followers?.get(member)?.end();
  room.followers?.delete(member);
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
  /** By room, where the peer of a restarted handler is, until a `follow` has carried on from there. */
  private readonly places = new WeakMap<HandlerProcess, Map<string, string>>();

  constructor(
    readonly presence: Presence,
    readonly journals = new Journals((_, limits) => memoryLink(limits)),
  ) {}

  join(member: HandlerProcess, asked: string, viaInfo: boolean): void {
    const name = roomName(asked);
    let room = this.rooms.get(name);
    if (!room) {
      this.rooms.set(name, (room = { sockets: new Set(), alone: new Set([name]) }));
      this.appeared('room', name);
    }
    endFollower(room, member);
    this.places.get(member)?.delete(name);
    if (viaInfo) {
      room.sockets.delete(member as Recipient);
      (room.listeners ??= new Set()).add(member);
    } else {
      room.listeners?.delete(member);
      room.sockets.add(member as Recipient);
    }
    const { rooms } = member;
    member.rooms = rooms === undefined ? room.alone : (rooms.size === 1 ? new Set(rooms) : rooms).add(name);
  }

  async follow(member: HandlerProcess, asked: string, options: FollowOptions, viaInfo: boolean): Promise<FollowResult> {
    const name = roomName(asked);
    const journal = this.journals.demand(name);
    const earlier = this.followerOf(member, name);
    // The peer has had more since the cursor that it came with.
    const inherited = earlier?.inherited ? earlier.cursor : undefined;
    const place = viaInfo ? undefined : (inherited ?? this.places.get(member)?.get(name));
    const keepPlace = (): void =>
      void (place && this.places.set(member, (this.places.get(member) ?? new Map<string, string>()).set(name, place)));
    if (!member.join(name, viaInfo)) return { complete: false, cursor: '' };
    keepPlace();
    if (viaInfo && (options.since ?? undefined) !== undefined) dropBacklog(member, name);
    const room = this.rooms.get(name) as Room;
    const follower = journal.follower(name, viaInfo ? new InfoSink(member) : new SocketSink(member as SocketMember));
    room.sockets.delete(member as Recipient);
    room.listeners?.delete(member);
    (room.followers ??= new Map()).set(member, follower);
    try {
      const result = await unowned(() => follower.begin({ ...options, since: place ?? options.since }));
      if (room.followers.get(member) === follower) this.places.get(member)?.delete(name);
      return result;
    } catch (error) {
      if (room.followers.get(member) !== follower) throw error;
      this.leave(member, name);
      keepPlace();
      throw error;
    }
  }

  /** A client's link has closed. Its peer may have missed anything, and says where to go on when it is back. */
  unfollowSocket(member: HandlerProcess): void {
    this.places.delete(member);
    for (const name of member.rooms ?? []) {
      if (this.followerOf(member, name)?.sink instanceof SocketSink) this.leave(member, name);
    }
  }

  track(member: HandlerProcess, room: string, meta: unknown): boolean {
    return this.presence.track(member, roomName(room), meta);
  }

  untrack(member: HandlerProcess, room: string): void {
    this.presence.untrack(member, roomName(room));
  }

  watchPresence(member: HandlerProcess, room: string): () => void {
    return this.presence.watch(member, roomName(room));
  }

  release(member: HandlerProcess): void {
    for (const name of member.rooms ?? []) {
      const follower = this.followerOf(member, name);
      // A peer whose socket stays open would not know that it had stopped following.
      if (member.alive && follower?.sink instanceof SocketSink) follower.inherited = true;
      else this.leave(member, name);
    }
    this.presence.release(member);
  }

  leave(member: HandlerProcess, asked: string): void {
    const name = roomName(asked);
    const room = this.rooms.get(name);
    this.places.get(member)?.delete(name);
    if (!room || !member.rooms?.has(name)) return;
    if (member.rooms.size === 1) member.rooms = undefined;
    else member.rooms.delete(name);
    room.sockets.delete(member as Recipient);
    room.listeners?.delete(member);
    endFollower(room, member);
    if (sizeOf(room) > 0) return;
    this.rooms.delete(name);
    this.vanished('room', name);
  }

  /** `skipped` is a member, or a connection's id. A follower is never skipped, or it would not have the whole journal. */
  publish(asked: string, data: unknown, skipped?: HandlerProcess | string): number {
    const name = roomName(asked);
    const journal = this.journals.of(name);
    if (!journal) return this.spread(name, data, skipped, 'plain');
    try {
      return this.spread(name, data, skipped, 'kept') + (this.rooms.get(name)?.followers?.size ?? 0);
    } finally {
      journal.publish(name, data);
    }
  }

  async append(asked: string, data: unknown): Promise<string> {
    const name = roomName(asked);
    const journal = this.journals.demand(name);
    const cursor = await journal.append(name, data);
    try {
      this.spread(name, data, undefined, 'kept');
    } catch (error) {
      // It is stored, and a caller who was told otherwise would append it again.
      journal.warn(`A message that was appended to ${name} did not reach every member: ${describe(error)}`, 'members');
    }
    return cursor;
  }

  /** To the members by `join`, wherever they are. */
  protected spread(
    name: string,
    data: unknown,
    skipped: HandlerProcess | string | undefined,
    _how: 'plain' | 'kept',
  ): number {
    return this.deliver(name, data, skipped);
  }

  /** To those on this node. */
  protected deliver(name: string, data: unknown, skipped: HandlerProcess | string | undefined): number {
    const except = typeof skipped === 'string' ? this.connection(skipped) : skipped;
    const room = this.rooms.get(name);
    if (!room) return 0;
    const message = share(data);
    let informed = 0;
    if (room.listeners) {
      for (const listener of room.listeners) if (listener !== except && listener.inform(message.data, name)) informed++;
    }
    return informed + deliverAll(room.sockets, message, except);
  }

  members(name: string): Member[] {
    const room = this.rooms.get(roomName(name));
    return [...(room?.sockets ?? []), ...(room?.listeners ?? []), ...(room?.followers?.keys() ?? [])].map((member) => ({
      path: member.path,
      ...('id' in member && { id: (member as Recipient).id }),
      ...(member.user !== undefined && { user: member.user }),
    }));
  }

  /** How many members each room has. */
  sizes(): Map<string, number> {
    return new Map(Array.from(this.rooms, ([name, room]) => [name, sizeOf(room)]));
  }

  /** Makes a server's connection reachable by its id and its user, in place of any that had that id. */
  register(connection: Recipient): void {
    const { id, user } = connection;
    this.connections.set(id, connection);
    this.appeared('connection', id);
    if (user === undefined) return;
    if (!this.users.has(user)) this.appeared('user', user);
    this.users.set(user, (this.users.get(user) ?? new Set<Recipient>()).add(connection));
  }

  /** A user has connected anew under an id of their own. */
  replace(id: string, user: string): void {
    const older = this.connection(id);
    if (older?.user === user) older.close(undefined, 'replaced by a newer connection');
  }

  unregister(connection: Recipient): void {
    const { id, user } = connection;
    if (this.connections.get(id) === connection && this.connections.delete(id)) this.vanished('connection', id);
    if (user === undefined) return;
    const devices = this.users.get(user);
    if (devices?.delete(connection) && devices.size === 0 && this.users.delete(user)) this.vanished('user', user);
  }

  connection(id: string): Recipient | undefined {
    return this.connections.get(String(id));
  }

  /** How many connections this node's servers have, or how many of them are one user's. */
  countConnections(user?: string): number {
    return user === undefined ? this.connections.size : (this.users.get(user)?.size ?? 0);
  }

  sendToConnection(id: string, data: unknown): boolean {
    const connection = this.connection(id);
    return connection !== undefined && deliverAll([connection], share(data)) === 1;
  }

  sendToUser(user: UserId, data: unknown): number {
    return deliverAll(this.users.get(String(user)) ?? [], share(data));
  }

  closeConnection(id: string, code?: number, reason?: string): boolean {
    const connection = this.connection(id);
    connection?.close(code, reason);
    return connection !== undefined;
  }

  closeUser(user: UserId, code?: number, reason?: string): number {
    const devices = [...(this.users.get(String(user)) ?? [])];
    for (const connection of devices) connection.close(code, reason);
    return devices.length;
  }

  private followerOf(member: HandlerProcess, name: string): Follower | undefined {
    return this.rooms.get(name)?.followers?.get(member);
  }

  /** This node has its first member of the topic. */
  protected appeared(_topic: Topic, _name: string): void {}

  /** This node has lost its last. */
  protected vanished(_topic: Topic, _name: string): void {}
}
