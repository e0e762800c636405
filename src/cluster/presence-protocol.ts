// What nodes tell each other of presence, in JSON. A type that is not known is passed over, so a later release can
// add one. Each node numbers its `changes` and `state` messages in one sequence, which shows a hearer what it missed.
import { isObject } from '../base/options.js';

/** `key` is unique on its node. */
export type Row = [key: number, room: string, id: string, user: string | null, meta: string, since: number];

/** On the channel `news`, which only nodes that watch or ask hear. */
export type News = { node: string; name: string; seq: number } & (
  | { type: 'changes'; rows: (Row | number)[] }
  | { type: 'state'; rows: Row[]; first: boolean; last: boolean }
  | { type: 'beat'; empty: boolean; calls: string[] }
  | { type: 'leave' }
);

/** On the channel `questions`, which all hear: a roll call, or a request for one node's whole state. */
export type Question = { type: 'call'; call: string } | { type: 'ask'; of: string };

export function parse(bytes: Uint8Array): Record<string, unknown> {
  const message: unknown = JSON.parse(new TextDecoder().decode(bytes));
  if (!isObject(message)) throw new TypeError('it is not about presence');
  return message;
}

function isRow(row: unknown): row is Row {
  const [key, room, id, user, meta, since] = Array.isArray(row) ? (row as unknown[]) : [];
  const texts = [room, id, user ?? '', meta].every((each) => typeof each === 'string');
  return typeof key === 'number' && typeof since === 'number' && texts && (JSON.parse(meta as string), true);
}

/** Throws for anything but news. */
export function parseNews(bytes: Uint8Array): News {
  const { type, node, name, seq, rows, calls, ...rest } = parse(bytes);
  const fits = (row: unknown): boolean => isRow(row) || (type === 'changes' && typeof row === 'number');
  const whole =
    type === 'changes' || type === 'state'
      ? Array.isArray(rows) && rows.every(fits)
      : type !== 'beat' || Array.isArray(calls);
  if (typeof node === 'string' && typeof name === 'string' && typeof seq === 'number' && whole) {
    return { type, node, name, seq, rows, calls, ...rest } as News;
  }
  throw new TypeError('it is not about presence');
}
