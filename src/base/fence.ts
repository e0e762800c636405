// What is not public in Node, ws, XState or pino is used only in that library's `*-internals.ts`, and only once one of
// these checks has passed. Each is made at its first use, with that use's sample.
import { orNothing, SockvisorError } from './errors.js';

type Fits<Sample> = (sample: Sample) => boolean;

/** Whether to use the private parts that are only there for speed. */
export const FAST_PATHS = ['', '0'].includes(process.env.SOCKVISOR_NO_FAST_PATHS ?? '');

const warned = new Set<string>();

export function warnOfChange(part: string, consequence: string): false {
  const message = `${part} is not as sockvisor expects, so ${consequence}. Look for a newer sockvisor.`;
  if (!warned.has(part)) process.emitWarning(message, { code: 'SOCKVISOR_INTERNALS' });
  warned.add(part);
  return false;
}

/** For a part that there is a way to do without. */
export function optional<Sample = void>(part: string, consequence: string, fits: Fits<Sample>): Fits<Sample> {
  let verdict: boolean | undefined;
  return (sample) => (verdict ??= orNothing(() => fits(sample)) || warnOfChange(part, consequence));
}

export function fastPath<Sample = void>(part: string, fits: Fits<Sample>): Fits<Sample> {
  return FAST_PATHS ? optional(part, 'it takes a slower, public path', fits) : () => false;
}

/** For a part that a feature cannot do without. What it returns throws `UNSUPPORTED`. */
export function required<Sample = void>(
  feature: string,
  version: string,
  fits: Fits<Sample>,
): (sample: Sample) => void {
  let passed: boolean | undefined;
  return (sample) => {
    if ((passed ||= orNothing(() => fits(sample)))) return;
    throw unfit(feature, version);
  };
}

export function unfit(feature: string, version: string): SockvisorError {
  const message = `${feature} needs ${version}, whose private parts it uses. They differ here: install that version.`;
  return new SockvisorError('UNSUPPORTED', message);
}

/** Whether it has each of these, as a method or a field. */
export const hasAll = (object: object, names: string): boolean => names.split(' ').every((name) => name in object);
