import { matcherOf } from './journal/pattern.js';
import type { Rooms } from './rooms.js';

/** One row of `sockvisor rooms`. */
export interface RoomListing {
  room: string;
  /** By `join` or `follow`. */
  members: number;
  followers: number;
  /** How many are tracked there. */
  present: number;
  /** How many messages its journal has: `null` with no journal, and unset if the store did not say. */
  kept?: number | null;
}

export function fullest(listings: RoomListing[], limit: number): RoomListing[] {
  return listings
    .sort((a, b) => b.members - a.members || b.present - a.present || (a.room < b.room ? -1 : 1))
    .slice(0, limit);
}

/** The rooms in which this node has someone. */
export function listRooms(rooms: Rooms, pattern: string): RoomListing[] {
  const [members, present] = [rooms.sizes(), rooms.presence.counts()];
  return [...new Set([...members.keys(), ...present.keys()])].filter(matcherOf(pattern)).map((room) => ({
    room,
    members: members.get(room) ?? 0,
    followers: rooms.journals.of(room)?.feeds.get(room)?.followers.size ?? 0,
    present: present.get(room) ?? 0,
  }));
}

export async function withKept({ journals }: Rooms, listings: RoomListing[]): Promise<RoomListing[]> {
  const kept = new Map<string, number | undefined>();
  for (const journal of journals.all.values()) {
    const own = listings.map(({ room }) => room).filter((room) => journals.of(room) === journal);
    for (let at = 0; at < own.length; at += 500) {
      const some = own.slice(at, at + 500);
      const counts = await journal.count(some).catch(() => []);
      some.forEach((room, index) => kept.set(room, counts[index]));
    }
  }
  return listings.map((listing) => ({ ...listing, kept: kept.has(listing.room) ? kept.get(listing.room) : null }));
}
