// Messages from programs that are not nodes. They share one channel, so that a sender need not hash a room's name.
import { describe, orNothing } from '../base/errors.js';
import { isObject } from '../base/options.js';
import { MAX_ROOM_NAME } from '../rooms/rooms.js';
import type { Bus } from './bus.js';

export interface OutsideMessage {
  readonly to: 'room' | 'user';
  readonly name: string;
  readonly data: unknown;
  /** The id of a connection to pass over. */
  readonly except: string | undefined;
}

const FIELDS = ['room', 'user', 'data', 'base64', 'except'];
const EXAMPLE = '{"room":"lobby","data":"hello"}';
const utf8 = new TextDecoder('utf-8', { fatal: true });

function parse(bytes: Uint8Array): unknown {
  const text = orNothing(() => utf8.decode(bytes)) ?? '';
  // The parser's own message quotes the payload, which is not for the log.
  const parsed = orNothing((): unknown => JSON.parse(text));
  if (parsed !== undefined) return parsed;
  throw new TypeError(
    hasNotFinite(text)
      ? 'it has NaN or Infinity, which JSON lacks, so the sender must write null or a string instead'
      : 'it is not JSON in UTF-8',
  );
}

/** Python writes those for numbers, unless it is given `allow_nan=False`. */
function hasNotFinite(text: string): boolean {
  return orNothing(() => JSON.parse(text.replace(/NaN|Infinity/g, '0')) as unknown) !== undefined;
}

/**
 * Serializers write null for a field that is not set, and Go writes "" for a string. Either can also be meant,
 * so it gives way only to the field that it excludes.
 */
function fieldsIn(parsed: Record<string, unknown>): Record<string, unknown> {
  const isSet = ([key, value]: [string, unknown]): boolean =>
    value !== null || (key === 'data' && typeof parsed.base64 !== 'string');
  const fields = Object.fromEntries(Object.entries(parsed).filter(isSet));
  // With both empty, nothing tells who is meant.
  if (fields.room === '' && (fields.user ?? '') !== '') delete fields.room;
  if (fields.user === '' && (fields.room ?? '') !== '') delete fields.user;
  if (fields.except === '' && 'user' in fields) delete fields.except;
  if (fields.base64 === '' && 'data' in fields) delete fields.base64;
  if (fields.data === '' && 'base64' in fields) delete fields.data;
  return fields;
}

/** A larger number has lost digits by now, and might name somebody else. */
function nameIn(field: string, value: unknown): string {
  if (typeof value === 'string' || Number.isSafeInteger(value)) return String(value);
  throw new TypeError(`its ${field} is neither a string nor a whole number below 2^53`);
}

/** Node's decoder passes over whatever it does not understand. Line breaks are let by, since encoders add them. */
function bytesIn(value: unknown): Buffer {
  const text = typeof value === 'string' ? value.replace(/[\r\n]/g, '').replace(/={1,2}$/, '') : undefined;
  if (text === undefined || /[^\w+/-]/.test(text) || text.length % 4 === 1) {
    throw new TypeError('its base64 is not a string in base64');
  }
  return Buffer.from(text, 'base64');
}

/** Throws a TypeError that says what is wrong, in words that are never the sender's. */
function decodeOutside(bytes: Uint8Array): OutsideMessage {
  const parsed = parse(bytes);
  if (!isObject(parsed) || Array.isArray(parsed)) throw new TypeError('it is not a JSON object');
  const fields = fieldsIn(parsed);
  if (Object.keys(fields).some((key) => !FIELDS.includes(key))) {
    throw new TypeError(`it has a field that is none of ${FIELDS.join(', ')}`);
  }
  if ('room' in fields === 'user' in fields) throw new TypeError('it needs exactly one of room and user');
  if ('data' in fields === 'base64' in fields) throw new TypeError('it needs exactly one of data and base64');
  const to = 'room' in fields ? 'room' : 'user';
  const name = nameIn(to, fields[to]);
  if (to === 'room' && name.length > MAX_ROOM_NAME) throw new TypeError(`its room is over ${MAX_ROOM_NAME} characters`);
  if (to === 'user' && 'except' in fields) throw new TypeError('its except is for a room, not a user');
  const except = 'except' in fields ? nameIn('except', fields.except) : undefined;
  return { to, name, except, data: 'data' in fields ? fields.data : bytesIn(fields.base64) };
}

/** Every node hears each message, so `deliver` is for this node's members alone. */
export function listenOutside(bus: Bus, deliver: (message: OutsideMessage) => void): void {
  const { counts, refusals, publishChannel } = bus;
  bus.listenRaw(publishChannel, (bytes) => {
    let message: OutsideMessage | undefined;
    try {
      deliver((message = decodeOutside(bytes)));
      counts.received++;
    } catch (error) {
      const why = describe(error);
      if (message) refusals.warn(`A message on ${publishChannel} did not reach every member: ${why}`, 'outside');
      else refusals.warn(`A message on ${publishChannel} was dropped: ${why}. Send one such as ${EXAMPLE}.`);
      throw error;
    }
  });
}
