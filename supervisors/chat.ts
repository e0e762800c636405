import { randomBytes } from 'node:crypto';
import { defineHandler, json, refuse, server, supervisor, type Conn, type SupervisorSpec } from 'sockvisor';
import { listenOn, type Address } from './address.js';
import { BAD_MESSAGE, complaint, isName, LIMITS, NAME_RULE, readCommand } from './chat-protocol.js';
import { page } from './page.js';

/** A connection knows only its own rooms. All else travels through them, so they may span nodes. */
type Chatter = Conn<{ rooms: Set<string> }, unknown>;

/** Peers choose the names, and must not reach the rooms of an app that this tree is a part of. */
const appRoom = (room: string): string => `chat:${room}`;

function event(conn: Chatter, type: 'joined' | 'left' | 'said', room: string, text?: string): object {
  return { type, room, user: conn.user, id: conn.id, time: Date.now(), text };
}

function join(conn: Chatter, room: string): unknown {
  const { rooms } = conn.state;
  if (rooms.has(room)) return conn.send(event(conn, 'joined', room));
  if (rooms.size >= LIMITS.rooms) {
    return conn.send(complaint('too_many_rooms', `You are in ${LIMITS.rooms} rooms. Leave one first.`));
  }
  rooms.add(room);
  conn.join(appRoom(room));
  return conn.publish(appRoom(room), event(conn, 'joined', room));
}

function leave(conn: Chatter, room: string): void {
  conn.publish(appRoom(room), event(conn, 'left', room));
  conn.leave(appRoom(room));
  conn.state.rooms.delete(room);
}

const handler = defineHandler({
  codec: json(),
  authenticate({ query }) {
    const user = query.get('name') ?? `guest-${randomBytes(3).toString('hex')}`;
    return isName(user) ? { user } : refuse(400, { body: `The name must be ${NAME_RULE}.\n` });
  },
  init: () => ({ rooms: new Set<string>() }),
  open: (conn) => conn.send({ type: 'welcome', user: conn.user, id: conn.id, limits: LIMITS }),
  message(conn, message) {
    const command = readCommand(message);
    if (command.type === 'error') return conn.send(command);
    const { room } = command;
    if (command.type === 'join') return join(conn, room);
    if (!conn.state.rooms.has(room)) return conn.send(complaint('not_joined', `Join ${room} first.`));
    if (command.type === 'say') return conn.publish(appRoom(room), event(conn, 'said', room, command.text));
    return leave(conn, room);
  },
  error: (conn) => conn.send(BAD_MESSAGE),
  // Not `close`, which a crash skips.
  terminate(conn) {
    for (const room of conn.state.rooms) leave(conn, room);
  },
});

/** Users, rooms and a page. Anyone may take any name. The server is named `chat`. */
export function chat(address: Address = {}): SupervisorSpec {
  return supervisor({
    id: 'app',
    children: [
      server({
        id: 'chat',
        name: 'chat',
        maxConnections: 2000,
        maxConnectionsPerAddress: 500,
        // Room for the longest text with every character escaped.
        maxMessageSize: 16 * 1024,
        maxBuffered: 1024 * 1024,
        rateLimit: { messages: 50, period: 5000 },
        onRequest: page('chat'),
        ...listenOn(address),
        handler,
      }),
    ],
  });
}
