// What middleware carries with a call or cast to another node. It follows the call's id in the envelope's note, which
// an earlier release only hands back.
import { SockvisorError } from '../base/errors.js';
import { middlewareAt } from '../handler/middleware.js';
import type { Slot } from '../process/slot.js';
import type { Carrier } from '../public/middleware.js';

const MAX_CARRIED_BYTES = 8192;

const carriersAt = (slot: Slot): Carrier[] => middlewareAt(slot)?.flatMap(({ carrier }) => carrier ?? []) ?? [];

/** The end of a note. It throws for what cannot be carried, since a message without its tenant may do harm. */
export function carriedTo(slot: Slot): string {
  const saved = carriersAt(slot).flatMap((carrier) => Object.entries(carrier.save() ?? {}));
  const text = saved.length > 0 ? ` ${JSON.stringify(Object.fromEntries(saved))}` : '';
  if (Buffer.byteLength(text) <= MAX_CARRIED_BYTES) return text;
  const message = `${slot.path}: its carriers saved over ${MAX_CARRIED_BYTES} bytes for one message. Save less.`;
  throw new SockvisorError('MESSAGE_TOO_BIG', message);
}

/** Calls `deliver` once, in the context that the note carries. It throws if a carrier fails. */
export function withCarried<Result>(slot: Slot, note: string, deliver: () => Result): Result {
  const start = note.indexOf(' {');
  if (start < 0) return deliver();
  const saved = JSON.parse(note.slice(start)) as Record<string, string>;
  let [delivered, over]: [{ result: Result } | undefined, boolean] = [undefined, false];
  const once = (): void => void (over || (delivered ??= { result: deliver() }));
  try {
    carriersAt(slot).reduceRight((inner, carrier) => () => carrier.restore(saved, inner), once)();
  } finally {
    over = true;
  }
  if (delivered) return (delivered as { result: Result }).result;
  throw new SockvisorError(
    'INVALID_ARGUMENT',
    `${slot.path}: a carrier's restore must call deliver before it returns.`,
  );
}
