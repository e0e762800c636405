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
  /** What it has taken and not yet delivered would be a repeat, if its member follows again. */
  end?(): void;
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

export class InfoSink implements Sink {
  ended = false;

  constructor(readonly member: HandlerProcess) {}

  get congested(): boolean {
    return this.member.mailbox.length >= Math.min(WINDOW.letters, (this.member.settings.maxMailbox ?? Infinity) / 2);
  }

  put(item: Item): boolean {
    return this.member.inform(item.copy(), item.data.room, this);
  }

  /** A member that is stopping still handles what waits. */
  end(): void {
    this.ended = !this.member.ending;
  }

  async ready(): Promise<boolean> {
    const { member } = this;
    return !member.ending && new Promise((resolve) => member.mailbox.post({ run: () => resolve(true) }));
  }
}
