import type { SockvisorError } from '../../base/errors.js';
import type { HandlerProcess } from '../../handler/handler-process.js';
import type { SharedMessage } from '../../wire/message.js';
import type { Item } from './item.js';

/** A replay waits once this much is unsent, or this many messages are in a mailbox. */
const WINDOW = { bytes: 32 * 1024, letters: 256 };

/** Where a follower's messages go. */
export interface Sink {
  readonly member: HandlerProcess;
  readonly congested: boolean;
  /** Says whether it took the item. One that its codec cannot encode is returned as the error. */
  put(item: Item): boolean | SockvisorError;
  /** Resolves, in a later turn, once it has room, or with `false` if it never will. */
  ready(): Promise<boolean>;
}

/** A connection, as a journal sees it. */
export interface SocketMember extends HandlerProcess {
  readonly connected: boolean;
  readonly settings: HandlerProcess['settings'] & { readonly maxBuffered: number };
  deliver(message: SharedMessage): boolean | SockvisorError;
  buffered(viaConn: boolean): number;
  drained(viaConn: boolean): Promise<boolean>;
}

export class SocketSink implements Sink {
  constructor(readonly member: SocketMember) {}

  get congested(): boolean {
    return this.member.buffered(false) > Math.min(WINDOW.bytes, this.member.settings.maxBuffered / 4);
  }

  /** A client would hold it for its next link, whose own `follow` would send it again. */
  put(item: Item): boolean | SockvisorError {
    return this.member.connected && this.member.deliver(item);
  }

  ready(): Promise<boolean> {
    return this.member.drained(false);
  }
}

/** The items of one room that wait in a process's mailbox. They outlast their follower, and a restart in place. */
interface Backlog {
  length: number;
}

const backlogs = new WeakMap<HandlerProcess, Map<string, Backlog>>();

/** For a process that follows again from a cursor, and would get them twice. */
export function dropBacklog(member: HandlerProcess, room: string): void {
  backlogs.get(member)?.delete(room);
}

export class InfoSink implements Sink {
  constructor(readonly member: HandlerProcess) {}

  get congested(): boolean {
    return this.member.mailbox.length >= Math.min(WINDOW.letters, (this.member.settings.maxMailbox ?? Infinity) / 2);
  }

  put(item: Item): boolean {
    const { member } = this;
    const { room } = item.data;
    const rooms = backlogs.get(member) ?? new Map<string, Backlog>();
    const backlog = rooms.get(room) ?? { length: 0 };
    const stillWanted = (): boolean => rooms.get(room) === backlog && (--backlog.length > 0 || rooms.delete(room));
    if (!member.inform(item.copy(), room, stillWanted)) return false;
    backlog.length++;
    backlogs.set(member, rooms.set(room, backlog));
    return true;
  }

  async ready(): Promise<boolean> {
    const { member } = this;
    return !member.ending && new Promise((resolve) => member.mailbox.post({ run: () => resolve(true) }));
  }
}
