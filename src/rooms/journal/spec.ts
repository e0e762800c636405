import { between, integer, is, shape, string, withDefaults, type Checks } from '../../base/options.js';
import { specChecks, type Spec, type SpecOptions } from '../../process/spec.js';
import type { JournalLimits } from './store.js';

/** What `journal` takes. The `id` names what it stores, so keep that from one release to the next. */
export interface JournalOptions extends Omit<SpecOptions, 'global'> {
  /** The rooms that it keeps. `*` stands for any text. */
  rooms: readonly string[];
  /** How many messages each room keeps. Default 1000. */
  keep?: number;
  /** How long a message is kept, and an idle room remembered. Default 300,000. */
  keepFor?: number;
  /** For all rooms together. The largest room gives way first. Default 64 MiB. */
  maxBytes?: number;
  /** How many rooms it remembers. Default 100,000. */
  maxRooms?: number;
}

/** What `journal` returns. In the tree it is a worker with no handler. */
export interface JournalSpec extends Readonly<JournalOptions> {
  readonly kind: 'worker';
}

const MARK = Symbol.for('sockvisor.journal');
const DEFAULTS: JournalLimits = { keep: 1000, keepFor: 300_000, maxBytes: 64 * 2 ** 20, maxRooms: 100_000 };
const YEAR = 365 * 86_400_000;

/** Keeps what is published to some rooms, so that a follower that comes back misses nothing. */
export function journal(options: JournalOptions): JournalSpec {
  return { ...options, kind: 'worker', [MARK]: true } as JournalSpec;
}

export const isJournal = (spec: Spec): spec is JournalSpec => MARK in spec;

export function limitsOf({ keep, keepFor, maxBytes, maxRooms }: JournalSpec): JournalLimits {
  return withDefaults(DEFAULTS, { keep, keepFor: keepFor && Math.ceil(keepFor), maxBytes, maxRooms });
}

const { global, ...commonChecks } = specChecks;

export const checkJournal = shape(
  {
    ...commonChecks,
    rooms: is(
      "a list of strings, each a room or a pattern, such as ['chat:*']",
      (value) => Array.isArray(value) && value.length > 0 && value.every((each) => string(each, '') === undefined),
    ),
    keep: integer(1),
    keepFor: between(1, YEAR, 'milliseconds'),
    maxBytes: integer(256),
    maxRooms: integer(1),
  } satisfies Checks<JournalSpec>,
  ['id', 'rooms'],
);
