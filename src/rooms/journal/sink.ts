import type { SockvisorError } from '../../base/errors.js';
import { Queue } from '../../base/queue.js';
import type { HandlerProcess } from '../../handler/handler-process.js';
import type { SharedMessage } from '../../wire/message.js';
import { MAX_MAILED_BYTES, type Allowance } from './allowance.js';
import type { Position } from './entry.js';
import type { Follower } from './follower.js';
import type { Item } from './item.js';

/** A replay waits once this much is unsent, or this many messages are in a mailbox. */
export const WINDOW = { bytes: 32 * 1024, letters: 256 };
/** What an entry in a mailbox holds beside its body. */
const LETTER_OVERHEAD = 1024;

/** Where one process's followers put their messages: its socket, or its mailbox. */
export abstract class Sink {
  /** They take turns, a page at a time, so that one page is in use however many rooms the process follows. */
  readonly behind = new Set<Follower>();
  private replaying = false;

  constructor(
    readonly member: HandlerProcess,
    protected readonly allowance: Allowance,
  ) {}

  abstract get congested(): boolean;
  /** Says whether it took the item. One that its codec cannot encode is returned as the error. */
  abstract put(item: Item): boolean | SockvisorError;
  /** Resolves, in a later turn, once it has room, or with `false` if it never will. */
  abstract ready(): Promise<boolean>;

  /** Where the handler is in a room, if it has yet to be given entries that were put here. */
  beforeBacklog(_room: string): Omit<Position, 'origin'> | undefined {
    return undefined;
  }

  async replay(follower: Follower): Promise<void> {
    const { behind, allowance } = this;
    behind.add(follower);
    if (this.replaying) return;
    this.replaying = true;
    allowance.replays++;
    for (const next of behind) {
      behind.delete(next);
      await next.replayPage();
    }
    allowance.replays--;
    this.replaying = false;
  }
}

/** A connection, as a journal sees it. */
interface SocketMember extends HandlerProcess {
  readonly connected: boolean;
  readonly settings: HandlerProcess['settings'] & { readonly maxBuffered: number };
  deliver(message: SharedMessage): boolean | SockvisorError;
  buffered(viaConn: boolean): number;
  drained(viaConn: boolean): Promise<boolean>;
}

class SocketSink extends Sink {
  declare readonly member: SocketMember;

  get congested(): boolean {
    return this.member.buffered(false) > Math.min(WINDOW.bytes, this.member.settings.maxBuffered / 4);
  }

  /** A client would hold it for its next link, whose own `follow` would send it again. */
  put(item: Item): boolean | SockvisorError {
    return this.member.connected && this.member.deliver(item.message);
  }

  ready(): Promise<boolean> {
    return this.member.drained(false);
  }
}

/** What waits in the mailbox outlasts its follower, and a restart in place. */
export class InfoSink extends Sink {
  /** Each room's items that wait, and are still wanted. */
  private readonly backlogs = new Map<string, Queue<Item>>();
  private readonly waiters = new Set<(ready: boolean) => void>();
  private bytes = 0;

  constructor(member: HandlerProcess, allowance: Allowance) {
    super(member, allowance);
    member.monitor(() => {
      this.count(-this.bytes);
      for (const resolve of this.waiters) resolve(false);
    });
  }

  get congested(): boolean {
    const { mailbox, settings } = this.member;
    return this.full || mailbox.length >= Math.min(WINDOW.letters, (settings.maxMailbox ?? Infinity) / 2);
  }

  /** It may hold as much as is left for the others, so stalled processes can never take it all. One item always fits. */
  private get full(): boolean {
    return this.bytes > 0 && this.bytes >= MAX_MAILED_BYTES - this.allowance.mailed;
  }

  put(item: Item): boolean {
    const { member, backlogs } = this;
    const { room } = item;
    const backlog = backlogs.get(room) ?? new Queue();
    const run = (): unknown => {
      this.count(-(item.size + LETTER_OVERHEAD));
      if (backlogs.get(room) !== backlog) return;
      backlog.shift();
      if (backlog.length === 0) backlogs.delete(room);
      return member.handleInfo(item.data, room);
    };
    if (this.full || !member.accept({ run })) return false;
    item.keep();
    this.count(item.size + LETTER_OVERHEAD);
    backlog.push(item);
    backlogs.set(room, backlog);
    return true;
  }

  async ready(): Promise<boolean> {
    const { member, waiters } = this;
    if (member.ending) return false;
    return new Promise((resolve) => {
      waiters.add(resolve);
      member.mailbox.post({ run: () => (waiters.delete(resolve), resolve(true)) });
    });
  }

  /** Before a gap, that is no position that a store would confirm, which is as it should be. */
  override beforeBacklog(room: string): Omit<Position, 'origin'> | undefined {
    const first = this.backlogs.get(room)?.peek();
    return first && { offset: first.position.offset - 1, tag: first.previous };
  }

  /** For a process that asks for a replay, and would get them twice. */
  dropBacklog(room: string): void {
    this.backlogs.delete(room);
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    this.allowance.mailed += bytes;
  }
}

const sinks = { socket: new WeakMap<HandlerProcess, Sink>(), info: new WeakMap<HandlerProcess, Sink>() };

export function sinkOf(member: HandlerProcess, viaInfo: boolean, allowance: Allowance): Sink {
  const known = viaInfo ? sinks.info : sinks.socket;
  const sink = known.get(member) ?? new (viaInfo ? InfoSink : SocketSink)(member, allowance);
  known.set(member, sink);
  return sink;
}
