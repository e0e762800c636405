import type { Rooms, Topic, Uplink } from '../rooms/rooms.js';
import type { Bus } from './bus.js';
import type { Envelope } from './envelope.js';
import { listenOutside, type OutsideMessage } from './outside.js';

/** Begins the note of a message that its sender's journal keeps. To a node that knows no better, it is nobody's id. */
const KEPT = '\0';

/** Carries the messages for rooms, users and connections between nodes. */
export function roomUplink(bus: Bus, rooms: Rooms): Uplink {
  function deliverOutside({ to, name, data, except }: OutsideMessage): void {
    if (to === 'user') return void rooms.sendToUser(name, data, 'here');
    rooms.journals.of(name)?.writer.missed(name, 'It came from outside the app. Have a node append it.');
    rooms.deliver(name, data, except);
  }

  function deliverForwarded(name: string, data: unknown, note: string): number {
    const kept = note.startsWith(KEPT);
    const journal = kept ? undefined : rooms.journals.of(name);
    journal?.writer.missed(name, 'It came from a node that has no journal for its room. Give every node the same.');
    return rooms.deliver(name, data, (kept ? note.slice(KEPT.length) : note) || undefined);
  }

  function obey(topic: Topic, name: string, { verb, note, data }: Envelope): unknown {
    const { code, reason } = (verb === 'close' ? data : {}) as { code?: number; reason?: string };
    switch (`${verb} ${topic}`) {
      case 'send room':
        return deliverForwarded(name, data, note);
      case 'send user':
        return rooms.sendToUser(name, data, 'here');
      case 'send connection':
        return rooms.sendToConnection(name, data, 'here');
      case 'close user':
        return rooms.closeUser(name, code, reason, 'here');
      case 'close connection':
        return rooms.closeConnection(name, code, reason, 'here');
      case 'replace connection':
        return rooms.replace(name, String(data), 'here');
      default:
        throw new TypeError(`a ${topic} takes no ${verb}`);
    }
  }

  listenOutside(bus, deliverOutside);
  return {
    appeared: (topic, name) => bus.listen(topic, name, (envelope) => obey(topic, name, envelope)),
    vanished: (topic, name) => bus.ignore(bus.channel(topic, name)),
    publish: (room, data, except = '', kept) => bus.post('room', room, 'send', data, kept ? KEPT + except : except),
    post: (topic, name, verb, data) => bus.post(topic, name, verb, data),
  };
}
