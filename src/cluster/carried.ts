// What middleware carries with a call or cast to another node. It follows the call's id in the envelope's note, which
// an earlier release only hands back.
import { describe, orNothing } from '../base/errors.js';
import { warnOnce } from '../handler/extra-argument.js';
import { middlewareAt } from '../handler/middleware.js';
import type { Slot } from '../process/slot.js';
import type { Carrier } from '../public/middleware.js';

const MAX_CARRIED_BYTES = 8192;

const carriersAt = (slot: Slot): Carrier[] => middlewareAt(slot)?.flatMap(({ carrier }) => carrier ?? []) ?? [];

/** The end of a note. A carrier's throw is the sender's. */
export function carriedTo(slot: Slot): string {
  const saved = carriersAt(slot).flatMap((carrier) => Object.entries(carrier.save() ?? {}));
  const text = saved.length > 0 ? ` ${JSON.stringify(Object.fromEntries(saved))}` : '';
  if (Buffer.byteLength(text) <= MAX_CARRIED_BYTES) return text;
  if (slot.process)
    warnOnce(
      slot.process,
      'carrier',
      `Its carriers saved over ${MAX_CARRIED_BYTES} bytes, so nothing was carried. Save less.`,
    );
  return '';
}

/** Calls `deliver` once, in the context that the note carries, or without it if a carrier fails. */
export function withCarried(slot: Slot, note: string, deliver: () => void): void {
  const start = note.indexOf(' {');
  const saved = start < 0 ? undefined : orNothing(() => JSON.parse(note.slice(start)) as Record<string, string>);
  let delivered = false;
  const once = (): void => void (delivered || ((delivered = true), deliver()));
  try {
    const carriers = saved ? carriersAt(slot) : [];
    carriers.reduceRight((inner, carrier) => () => carrier.restore(saved ?? {}, inner), once)();
  } catch (error) {
    if (delivered) throw error;
    if (slot.process) warnOnce(slot.process, 'carrier', `A carrier's restore threw: ${describe(error)}`);
  }
  once();
}
