import type { Member, UserId } from '../api/app.js';
import { SockvisorError } from '../base/errors.js';
import type { HandlerProcess } from '../handler/handler-process.js';
import type { RoomAccess } from '../handler/runtime.js';
import { SharedMessage } from '../wire/message.js';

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

  join(member: HandlerProcess, asked: string, viaInfo: boolean): void {
    const name = roomName(asked);
    let room = this.rooms.get(name);
    if (!room) {
      this.rooms.set(name, (room = { sockets: new Set(), alone: new Set([name]) }));
      this.appeared('room', name);
    }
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

  leave(member: HandlerProcess, asked: string): void {
    const name = roomName(asked);
    const room = this.rooms.get(name);
    if (!room || !member.rooms?.has(name)) return;
    if (member.rooms.size === 1) member.rooms = undefined;
    else member.rooms.delete(name);
    room.sockets.delete(member as Recipient);
    room.listeners?.delete(member);
    if (room.sockets.size > 0 || room.listeners?.size) return;
    this.rooms.delete(name);
    this.vanished('room', name);
  }

  /** `skipped` is a member, or a connection's id. */
  publish(asked: string, data: unknown, skipped?: HandlerProcess | string): number {
    const except = typeof skipped === 'string' ? this.connection(skipped) : skipped;
    const name = roomName(asked);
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
    return [...(room?.sockets ?? []), ...(room?.listeners ?? [])].map((member) => ({
      path: member.path,
      ...('id' in member && { id: (member as Recipient).id }),
      ...(member.user !== undefined && { user: member.user }),
    }));
  }

  /** How many members each room has. */
  sizes(): Map<string, number> {
    return new Map(Array.from(this.rooms, ([name, room]) => [name, room.sockets.size + (room.listeners?.size ?? 0)]));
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

  /** This node has its first member of the topic. */
  protected appeared(_topic: Topic, _name: string): void {}

  /** This node has lost its last. */
  protected vanished(_topic: Topic, _name: string): void {}
}
