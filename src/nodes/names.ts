import { defaultNodeName } from '../cluster/node-report.js';

/** A node goes by its number. On a broker that other machines may share, its primary's host and pid come first. */
export function nodeNameOf(number: number, given: string | undefined, primaryOnBroker: number | undefined): string {
  const base = given ?? (primaryOnBroker === undefined ? undefined : defaultNodeName(primaryOnBroker));
  return base === undefined ? String(number) : `${base.slice(0, 120)}-${number}`;
}
