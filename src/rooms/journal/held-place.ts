import type { HandlerProcess } from '../../handler/handler-process.js';
import type { Held, Holding } from '../../handler/holdings.js';
import { cursorOf } from './entry.js';
import type { Place } from './follower.js';

/** Where the peer of a restarted handler is in a room, until a `follow` has carried on from there. */
export class HeldPlace implements Holding {
  readonly kind = 'cursor';

  constructor(
    readonly room: string,
    readonly place: Place,
  ) {}

  static of({ holdings }: HandlerProcess, room: string): HeldPlace | undefined {
    return holdings.get('cursor', room) as HeldPlace | undefined;
  }

  describe(): Held {
    return { kind: 'cursor', room: this.room, cursor: cursorOf(this.place.position) };
  }

  release(): void {}

  inherit(): boolean {
    return true;
  }
}
