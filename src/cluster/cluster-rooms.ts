import type { UserId } from '../public/app.js';
import type { HandlerProcess } from '../handler/handler-process.js';
import { Journals } from '../rooms/journal/journals.js';
import { Presence } from '../rooms/presence/presence.js';
import { Rooms, type Topic } from '../rooms/rooms.js';
import type { Bus } from './bus.js';
import type { Envelope } from './envelope.js';
import { listenOutside, type OutsideMessage } from './outside.js';
import { presenceWire, storeLink } from './uplinks.js';

/** Begins the note of a message that its sender's journal keeps. To a node that knows no better, it is nobody's id. */
const KEPT = '\0';

/** Both steps run, whichever throws: a message that one side cannot take still reaches the other. */
function both<Result>(local: () => Result, forward: () => void): Result {
  try {
    return local();
  } finally {
    forward();
  }
}

/** Rooms that span nodes. Members on this node are served first, and never wait for the broker. */
export class ClusterRooms extends Rooms {
  constructor(
    private readonly bus: Bus,
    peers: () => string[],
  ) {
    super(new Presence(bus.nodeName, presenceWire(bus, peers)), new Journals((id) => storeLink(bus, id)));
    listenOutside(bus, (message) => this.deliverOutside(message));
  }

  protected override spread(
    name: string,
    data: unknown,
    except: HandlerProcess | string | undefined,
    how: 'plain' | 'kept',
  ): number {
    const note = (how === 'kept' ? KEPT : '') + (typeof except === 'string' ? except : '');
    return both(
      () => this.deliver(name, data, except),
      () => this.bus.post('room', name, 'send', data, note),
    );
  }

  override sendToUser(user: UserId, data: unknown): number {
    return both(
      () => super.sendToUser(user, data),
      () => this.bus.post('user', String(user), 'send', data),
    );
  }

  override sendToConnection(id: string, data: unknown): boolean {
    if (!this.connection(id)) this.bus.post('connection', String(id), 'send', data);
    return super.sendToConnection(id, data);
  }

  override closeUser(user: UserId, code?: number, reason?: string): number {
    this.bus.post('user', String(user), 'close', { code, reason });
    return super.closeUser(user, code, reason);
  }

  override closeConnection(id: string, code?: number, reason?: string): boolean {
    if (!this.connection(id)) this.bus.post('connection', String(id), 'close', { code, reason });
    return super.closeConnection(id, code, reason);
  }

  override replace(id: string, user: string): void {
    super.replace(id, user);
    this.bus.post('connection', id, 'replace', user);
  }

  protected override appeared(topic: Topic, name: string): void {
    this.bus.listen(topic, name, (envelope) => this.obey(topic, name, envelope));
  }

  protected override vanished(topic: Topic, name: string): void {
    this.bus.ignore(topic, name);
  }

  private deliverOutside({ to, name, data, except }: OutsideMessage): void {
    if (to === 'user') return void super.sendToUser(name, data);
    this.journals.of(name)?.missed(name, 'It came from outside the app. Have a node append it.');
    this.deliver(name, data, except);
  }

  private deliverForwarded(name: string, data: unknown, note: string): number {
    const kept = note.startsWith(KEPT);
    if (!kept)
      this.journals
        .of(name)
        ?.missed(name, 'It came from a node that has no journal for its room. Give every node the same.');
    return this.deliver(name, data, (kept ? note.slice(KEPT.length) : note) || undefined);
  }

  private obey(topic: Topic, name: string, { verb, note, data }: Envelope): unknown {
    const { code, reason } = (verb === 'close' ? data : {}) as { code?: number; reason?: string };
    switch (`${verb} ${topic}`) {
      case 'send room':
        return this.deliverForwarded(name, data, note);
      case 'send user':
        return super.sendToUser(name, data);
      case 'send connection':
        return super.sendToConnection(name, data);
      case 'close user':
        return super.closeUser(name, code, reason);
      case 'close connection':
        return super.closeConnection(name, code, reason);
      case 'replace connection':
        return super.replace(name, String(data));
      default:
        throw new TypeError(`a ${topic} takes no ${verb}`);
    }
  }
}
