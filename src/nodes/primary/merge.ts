// What several nodes say of one process, as one answer.
import { LISTED, type Summary } from '../../console/summary.js';
import type { Phase } from '../../process/chart.js';
import type { Status } from '../../process/status.js';
import type { RoomListing } from '../../rooms/listing.js';

/** One node's word. */
export interface Part<Value> {
  readonly node: string;
  readonly value: Value;
}

const WELL: readonly Phase[] = ['running', 'open'];
/** The figures of a status that add up. */
const SUMMED = [
  'restarts',
  'mailbox',
  'timers',
  'connections',
  'listenerRestarts',
  'buffered',
  'dropped',
  'requests',
  'queued',
  'checkedOut',
  'waiting',
] as const;

const sum = (numbers: (number | undefined)[]): number =>
  numbers.reduce<number>((total, each) => total + (each ?? 0), 0);

function sumByKey<Counts extends object>(all: (Counts | undefined)[]): Counts | undefined {
  const totals = new Map<string, number>();
  for (const [key, count] of all.flatMap((each) => Object.entries(each ?? {}) as [string, number][])) {
    totals.set(key, (totals.get(key) ?? 0) + count);
  }
  return all.some(Boolean) ? (Object.fromEntries(totals) as Counts) : undefined;
}

/** Trouble on any node shows. A node that only stands by for a global child, or is on its way out, has no say. */
function leading<Value extends { phase: Phase }>(parts: Part<Value>[], leaving: ReadonlySet<string>): Value {
  const running = parts.filter(({ value }) => value.phase !== 'standby');
  const [first = parts[0] as Part<Value>] = running;
  return (running.find(({ node, value }) => !WELL.includes(value.phase) && !leaving.has(node)) ?? first).value;
}

export function mergeTrees(parts: Part<Summary>[], leaving: ReadonlySet<string>, all: boolean): Summary {
  const values = parts.map(({ value }) => value);
  const groups = new Map<string, Part<Summary>[]>();
  for (const { node, value } of parts) {
    for (const child of value.children) {
      // Connections are never one another, even where `authenticate` gives them one id.
      const key = child.kind === 'connection' ? `${node}/${child.id}` : child.id;
      groups.set(key, [...(groups.get(key) ?? []), { node, value: child }]);
    }
  }
  const lead = leading(parts, leaving);
  const children = Array.from(groups.values(), (group) => mergeTrees(group, leaving, all));
  const cut = lead.kind === 'server' && !all ? children.splice(LISTED) : [];
  const omitted = sumByKey([...values.map(({ omitted }) => omitted), ...cut.map(({ phase }) => ({ [phase]: 1 }))]);
  const counts = values.map(({ count }) => count);
  return {
    ...lead,
    suspended: values.some(({ suspended }) => suspended),
    restarts: sum(values.map(({ restarts }) => restarts)),
    versions: sumByKey(values.map(({ versions }) => versions)),
    nodes: Object.fromEntries(parts.map(({ node, value }) => [node, value.phase])),
    children,
    count: lead.kind === 'supervisor' ? Math.max(children.length, ...counts) : sum(counts),
    omitted,
  };
}

/** The counts of all nodes, and the rest from one. `nodes` has what differs. */
export function mergeStatuses(parts: Part<Status>[], leaving: ReadonlySet<string>): Status & { nodes?: object } {
  const [only, ...others] = parts;
  if (only && others.length === 0) return { ...only.value, node: only.node };
  const values = parts.map(({ value }) => value);
  const lead = leading(parts, leaving);
  const totals = SUMMED.filter((key) => key in lead).map((key) => [key, sum(values.map((value) => value[key]))]);
  const each = parts.map(({ node, value: { phase, state, restarts, mailbox, connections } }) => [
    node,
    { phase, state, restarts, mailbox, connections },
  ]);
  return {
    ...lead,
    ...(Object.fromEntries(totals) as Partial<Status>),
    suspended: values.some(({ suspended }) => suspended),
    busy: values.some(({ busy }) => busy),
    messages: sumByKey(values.map(({ messages }) => messages)) ?? lead.messages,
    bytes: sumByKey(values.map(({ bytes }) => bytes)),
    versions: sumByKey(values.map(({ versions }) => versions)),
    nodes: Object.fromEntries(each) as object,
  };
}

export function mergeRooms(listings: RoomListing[]): RoomListing[] {
  const rooms = new Map<string, Omit<RoomListing, 'room'>>();
  for (const { room, ...counts } of listings) rooms.set(room, sumByKey([rooms.get(room), counts]) ?? counts);
  return Array.from(rooms, ([room, counts]) => ({ room, ...counts }));
}
