import { inspect } from 'node:util';
import type { SwapResult } from '../public/refs.js';
import { printable } from '../base/printable.js';
import type { NodeListing } from '../cluster/node-report.js';
import type { Load } from '../console/top.js';
import type { Status } from '../process/status.js';
import type { RoomListing } from '../rooms/listing.js';
import type { Paint } from './style.js';

/** Text that keeps its lines, and can do nothing else to a terminal. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

/** JSON leaves some control characters as they are. Their escapes mean the same inside its strings. */
export function drawJson(value: unknown): string {
  return printable(JSON.stringify(value));
}

export function drawStatus(status: Status, paint: Paint): string {
  const fields = Object.entries(status).filter(([name, value]) => value !== null && name !== 'silent');
  const width = Math.max(...fields.map(([name]) => name.length)) + 2;
  const shown = (value: unknown): string =>
    typeof value === 'string'
      ? printable(value)
      : printableLines(inspect(value, { depth: null, breakLength: 100 })).replaceAll('\n', '\n'.padEnd(width + 1));
  return fields.map(([name, value]) => paint('dim', name.padEnd(width)) + shown(value)).join('\n');
}

/** A row that begins with columns of figures. */
const row = (figures: (string | number)[], rest: string): string =>
  `${figures.map((figure) => figure.toLocaleString('en').padStart(10)).join('')}  ${printable(rest)}`;

export function drawTop(loads: Load[], paint: Paint): string {
  const rows = loads.map(({ path, user, node, phase, mailbox, buffered, ...rates }) => {
    const who = `${node ? `[${node}] ` : ''}${path}${user === null ? '' : ` (${user})`}`;
    return row([rates.in, rates.out, mailbox, buffered], phase.padEnd(11) + who);
  });
  return [paint('dim', row(['IN/S', 'OUT/S', 'MAILBOX', 'UNSENT'], `${'PHASE'.padEnd(11)}PATH`)), ...rows].join('\n');
}

export function drawRooms(rooms: RoomListing[], paint: Paint): string {
  if (rooms.length === 0) return 'Nobody is in such a room.';
  const rows = rooms.map(({ room, members, followers, present, kept = '?' }) =>
    row([members, followers, present, kept ?? '-'], room),
  );
  return [paint('dim', row(['MEMBERS', 'FOLLOWERS', 'PRESENT', 'KEPT'], 'ROOM')), ...rows].join('\n');
}

export function drawNodes(nodes: NodeListing[], paint: Paint): string {
  if (nodes.length === 0) return 'No node has a connection of that user.';
  const ofUser = nodes.some(({ userConnections }) => userConnections !== undefined);
  const withPid = nodes.some(({ pid }) => pid !== undefined);
  const head = [
    'NODE',
    ...(withPid ? ['PID'] : []),
    'STATE',
    'RELEASE',
    'CONNECTIONS',
    ...(ofUser ? ['OF USER'] : []),
    'GLOBAL CHILDREN',
  ];
  const rows = nodes.map(({ name, pid, self, state, lastHeard, release, connections, userConnections, globals }) =>
    [
      self ? `${name} (this one)` : name,
      ...(withPid ? [String(pid ?? '')] : []),
      state === 'silent' ? `silent for ${Math.round(lastHeard / 1000)} s` : state,
      release,
      connections.toLocaleString('en'),
      ...(ofUser ? [userConnections?.toLocaleString('en') ?? '?'] : []),
      globals.join(', '),
    ].map(printable),
  );
  const widths = head.map((title, at) => Math.max(title.length, ...rows.map((row) => row[at]?.length ?? 0)));
  const line = (cells: string[]): string =>
    cells
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd();
  const cutOff = nodes.some(({ state }) => state === 'cut off');
  const note = cutOff ? ['This node cannot use the broker, so the others may be well. See: status $broker'] : [];
  return [paint('dim', line(head)), ...rows.map(line), ...note].join('\n');
}

export function drawSwap(verb: string, { path, version, processes }: SwapResult & { path: string }): string {
  const reached = `${processes.toLocaleString('en')} ${processes === 1 ? 'process' : 'processes'}`;
  return printable(`${verb} ${path}${version === null ? '' : ` to version ${version}`}: ${reached}.`);
}
