import type { SockvisorError } from '../base/errors.js';
import type { HandlerProcess } from '../handler/handler-process.js';
import type { Held, Holding } from '../handler/holdings.js';
import type { SharedMessage } from '../wire/message.js';
import { cursorOf } from './journal/entry.js';
import type { Follower } from './journal/follower.js';
import { HeldPlace } from './journal/held-place.js';

/** A connection, as the rooms see it. */
export interface Recipient extends HandlerProcess {
  readonly id: string;
  /** Says whether it took the message. A message that its codec can't encode is returned as the error. */
  deliver(message: SharedMessage): boolean | SockvisorError;
  close(code?: number, reason?: string): void;
}

/** A process's place in a room. All who join a room to their sockets share one. */
export class Joined implements Holding<HandlerProcess> {
  readonly kind = 'room';
  /** Its handler has restarted in place, on the socket that it goes on serving. */
  inherited = false;

  constructor(
    private readonly place: Room,
    readonly deliver: 'socket' | 'info',
    readonly follower?: Follower,
  ) {}

  get room(): string {
    return this.place.name;
  }

  get followsToSocket(): boolean {
    return this.follower !== undefined && this.deliver === 'socket';
  }

  describe(): Held {
    const { room, deliver, follower } = this;
    const position = follower?.place?.position;
    return { kind: 'room', room, deliver, ...(follower && { follows: { cursor: position && cursorOf(position) } }) };
  }

  release(member: HandlerProcess): void {
    const { place, follower } = this;
    follower?.end();
    if (follower) place.followers?.delete(member);
    else (this.deliver === 'info' ? place.listeners : place.sockets)?.delete(member as Recipient);
    if (place.size === 0) place.emptied(place);
  }

  /** A peer whose socket stays open would not know that it had stopped following. One by `info` leaves its place. */
  inherit(member: HandlerProcess): boolean {
    const place = this.deliver === 'info' && this.follower?.place;
    if (place) member.holdings.add(new HeldPlace(this.room, place));
    if (this.followsToSocket) this.follower?.outliveRun();
    return (this.inherited = this.followsToSocket);
  }
}

/** The members of one room on this node. */
export class Room {
  readonly sockets = new Set<Recipient>();
  /** Those who get its messages in `info`. */
  listeners: Set<HandlerProcess> | undefined = undefined;
  /** Those who get them from its journal. */
  followers: Set<HandlerProcess> | undefined = undefined;
  private readonly bySocket = new Joined(this, 'socket');
  private byInfo: Joined | undefined = undefined;

  constructor(
    readonly name: string,
    readonly emptied: (room: Room) => void,
  ) {}

  /** How many are members by `join`. */
  get joined(): number {
    return this.sockets.size + (this.listeners?.size ?? 0);
  }

  get size(): number {
    return this.joined + (this.followers?.size ?? 0);
  }

  join(member: HandlerProcess, viaInfo: boolean): void {
    (viaInfo ? (this.listeners ??= new Set()) : this.sockets).add(member as Recipient);
    member.holdings.add(viaInfo ? (this.byInfo ??= new Joined(this, 'info')) : this.bySocket);
  }

  /** For a member that has joined. */
  follow(member: HandlerProcess, viaInfo: boolean, follower: Follower): Joined {
    const joined = new Joined(this, viaInfo ? 'info' : 'socket', follower);
    (this.followers ??= new Set()).add(member);
    member.holdings.add(joined);
    return joined;
  }
}
