import type { Logger } from 'pino';
import type { SupervisorSpec } from '../public/supervisor.js';
import { orNothing } from '../base/errors.js';
import { printable } from '../base/printable.js';
import type { Spec } from '../process/spec.js';
import type { Journal } from '../rooms/journal/journal.js';
import type { Journals } from '../rooms/journal/journals.js';
import { isJournal } from '../rooms/journal/spec.js';
import type { Series } from './metrics.js';

/** Opens those that the tree declares before any process starts, so that their place in it loses no message. */
export function openJournals(journals: Journals, root: Spec, logger: Logger): void {
  journals.log = (path, detail) => logger.warn({ path, event: 'warning' }, printable(detail));
  const open = (spec: Spec, path: string): void => {
    // Its own start reports a clash.
    if (isJournal(spec)) orNothing(() => journals.open(spec, path));
    for (const child of (spec as Partial<SupervisorSpec>).children ?? []) open(child, `${path}/${child.id}`);
  };
  open(root, `/${root.id}`);
}

export function journalSeries({ all }: Journals): Series[] {
  const each = (read: (journal: Journal) => number, labels = {}): Series['values'] =>
    Array.from(all, ([journal, one]) => [{ journal, ...labels }, read(one)] as const);
  const counter = (name: string, help: string, values: Series['values']): Series => ({
    name: `journal_${name}_total`,
    help,
    type: 'Counter',
    values,
  });
  if (all.size === 0) return [];
  return [
    counter(
      'entries',
      'Messages stored.',
      each(({ writer }) => writer.counts.entries),
    ),
    counter(
      'lost',
      'Messages that were published and not kept.',
      each(({ writer }) => writer.counts.lost),
    ),
    counter(
      'replays',
      'Follows that gave a cursor.',
      (['complete', 'incomplete'] as const).flatMap((outcome) => each(({ counts }) => counts[outcome], { outcome })),
    ),
    counter(
      'replayed',
      'Messages delivered to followers that were behind.',
      each(({ counts }) => counts.replayed),
    ),
    counter(
      'gaps',
      'Gaps that followers were told of.',
      each(({ counts }) => counts.gaps),
    ),
    { name: 'journal_followers', help: 'Followers.', type: 'Gauge', values: each(({ followers }) => followers) },
  ];
}
