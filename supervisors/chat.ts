import { randomBytes } from 'node:crypto';
import {
  defineHandler,
  journal,
  json,
  refuse,
  server,
  supervisor,
  type Conn,
  type PresenceChange,
  type PresenceEntry,
  type SupervisorSpec,
} from 'sockvisor';
import { listenOn, type Address } from './address.js';
import { BAD_MESSAGE, complaint, isName, LIMITS, NAME_RULE, readCommand } from './chat-protocol.js';
import { page } from './page.js';

/** A connection knows only its own rooms. All else travels through them, so they may span nodes. */
type Chatter = Conn<{ rooms: Set<string>; followed: Set<string>; watches: Map<string, () => void> }, unknown>;

/** Peers choose the names, and must not reach the rooms of an app that this tree is a part of. */
const PREFIX = 'chat:';
const appRoom = (room: string): string => PREFIX + room;
/** How many earlier events a newcomer gets. */
const HISTORY = 50;

function event(conn: Chatter, type: 'joined' | 'left' | 'said', room: string, text?: string): object {
  return { type, room, user: conn.user, id: conn.id, time: Date.now(), text };
}

/** Says whether it may be in that room, and tells the peer if not. */
function hasRoomFor(conn: Chatter, room: string): boolean {
  if (conn.state.rooms.has(room) || conn.state.rooms.size < LIMITS.rooms) return true;
  conn.send(complaint('too_many_rooms', `You are in ${LIMITS.rooms} rooms. Leave one first.`));
  return false;
}

function arrive(conn: Chatter, room: string): void {
  conn.state.rooms.add(room);
  conn.track(appRoom(room));
  conn.publish(appRoom(room), event(conn, 'joined', room));
}

function join(conn: Chatter, room: string): unknown {
  if (conn.state.rooms.has(room)) return conn.send(event(conn, 'joined', room));
  conn.join(appRoom(room));
  return arrive(conn, room);
}

/** As `join`, with what was said before or since, and with who is here. */
async function follow(conn: Chatter, room: string, since: unknown): Promise<void> {
  const place = await conn.follow(appRoom(room), { since, last: HISTORY }).catch(() => {
    // Without the journal's store, people can still talk.
    conn.join(appRoom(room));
    return { complete: false, cursor: null };
  });
  conn.send({ type: 'following', room, ...place });
  conn.state.followed[place.cursor === null ? 'delete' : 'add'](room);
  conn.state.watches.set(room, conn.watchPresence(appRoom(room)));
  if (!conn.state.rooms.has(room)) arrive(conn, room);
}

/** A follower sees only what is stored, so it must hear if its own words were not. */
function say(conn: Chatter, room: string, text: string): unknown {
  const said = event(conn, 'said', room, text);
  if (!conn.state.followed.has(room)) return conn.publish(appRoom(room), said);
  return conn.app.append(appRoom(room), said).catch(() => {
    conn.send({ ...complaint('not_said', 'That was not sent, since the history is out of reach. Try again.'), text });
  });
}

function leave(conn: Chatter, room: string): void {
  const { rooms, followed, watches } = conn.state;
  conn.publish(appRoom(room), event(conn, 'left', room));
  conn.leave(appRoom(room));
  conn.untrack(appRoom(room));
  watches.get(room)?.();
  watches.delete(room);
  followed.delete(room);
  rooms.delete(room);
}

function tellOfMembers(conn: Chatter, { room, joined, left }: PresenceChange): void {
  const shown = (entries: PresenceEntry[]): object[] => entries.map(({ id, user }) => ({ id, user }));
  conn.send({ type: 'members', room: room.slice(PREFIX.length), joined: shown(joined), left: shown(left) });
}

const handler = defineHandler({
  codec: json(),
  authenticate({ query }) {
    const user = query.get('name') ?? `guest-${randomBytes(3).toString('hex')}`;
    return isName(user) ? { user } : refuse(400, { body: `The name must be ${NAME_RULE}.\n` });
  },
  init: () => ({ rooms: new Set<string>(), followed: new Set<string>(), watches: new Map<string, () => void>() }),
  open: (conn) => conn.send({ type: 'welcome', user: conn.user, id: conn.id, limits: LIMITS }),
  message(conn, message) {
    const command = readCommand(message);
    if (command.type === 'error') return conn.send(command);
    const { room } = command;
    if (command.type === 'join') return hasRoomFor(conn, room) && join(conn, room);
    if (command.type === 'follow') return hasRoomFor(conn, room) && follow(conn, room, command.since);
    if (!conn.state.rooms.has(room)) return conn.send(complaint('not_joined', `Join ${room} first.`));
    if (command.type === 'say') return say(conn, room, command.text);
    return leave(conn, room);
  },
  info: (conn, change) => tellOfMembers(conn, change as PresenceChange),
  error: (conn) => conn.send(BAD_MESSAGE),
  // Not `close`, which a crash skips.
  terminate(conn) {
    for (const room of conn.state.rooms) leave(conn, room);
  },
});

/** Users, rooms with history and a member list, and a page. Anyone may take any name. The server is named `chat`. */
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
      // Transient, so that the chat runs without history on a broker that has no store.
      journal({
        id: 'history',
        restart: 'transient',
        rooms: [appRoom('*')],
        keep: 500,
        keepFor: 3_600_000,
        maxBytes: 16 * 2 ** 20,
        maxRooms: 10_000,
      }),
    ],
  });
}
