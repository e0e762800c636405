/** What a peer may ask for. */
export type Command =
  | { type: 'join' | 'leave'; room: string }
  | { type: 'follow'; room: string; since: unknown }
  | { type: 'say'; room: string; text: string };

/** Why a command was not carried out. The connection stays open. */
export interface Complaint {
  type: 'error';
  code: 'bad_message' | 'bad_room' | 'bad_text' | 'not_joined' | 'too_many_rooms' | 'not_said';
  message: string;
}

/** Told to every peer in `welcome`. Lengths are UTF-16 code units. */
export const LIMITS = { name: 32, text: 2000, rooms: 20 } as const;

export const NAME_RULE = `1 to ${LIMITS.name} letters, digits, '.', '_' or '-'`;

/** For users and rooms alike. */
export function isName(value: unknown): value is string {
  return typeof value === 'string' && value.length <= LIMITS.name && /^[\p{L}\p{M}\p{N}._-]+$/u.test(value);
}

export function complaint(code: Complaint['code'], message: string): Complaint {
  return { type: 'error', code, message };
}

export const BAD_MESSAGE = complaint(
  'bad_message',
  "Send a JSON object whose type is 'join', 'follow', 'leave' or 'say'.",
);

/** Copies the known fields alone, so that nothing else of a peer's is passed on. */
export function readCommand(message: unknown): Command | Complaint {
  const { type, room, text, since } = Object(message) as Record<string, unknown>;
  if (type !== 'join' && type !== 'follow' && type !== 'leave' && type !== 'say') return BAD_MESSAGE;
  if (!isName(room)) return complaint('bad_room', `A room's name must be ${NAME_RULE}.`);
  if (type === 'follow') return { type, room, since };
  if (type !== 'say') return { type, room };
  if (typeof text === 'string' && text.length <= LIMITS.text && text.trim() !== '') return { type, room, text };
  return complaint('bad_text', `The text must be 1 to ${LIMITS.text} characters, and not all blank.`);
}
