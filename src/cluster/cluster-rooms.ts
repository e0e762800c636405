import type { UserId } from '../api/app.js';
import type { HandlerProcess } from '../handler/handler-process.js';
import { roomName, Rooms, type Topic } from '../rooms/rooms.js';
import type { Bus } from './bus.js';
import type { Envelope } from './envelope.js';
import { listenOutside, type OutsideMessage } from './outside.js';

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
  constructor(private readonly bus: Bus) {
    super();
    listenOutside(bus, (message) => this.deliverOutside(message));
  }

  override publish(room: string, data: unknown, except?: HandlerProcess | string): number {
    const name = roomName(room);
    return both(
      () => super.publish(name, data, except),
      () => this.bus.post('room', name, 'send', data, typeof except === 'string' ? except : ''),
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
    if (to === 'room') super.publish(name, data, except);
    else super.sendToUser(name, data);
  }

  private obey(topic: Topic, name: string, { verb, note, data }: Envelope): unknown {
    const { code, reason } = (verb === 'close' ? data : {}) as { code?: number; reason?: string };
    switch (`${verb} ${topic}`) {
      case 'send room':
        return super.publish(name, data, note || undefined);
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
