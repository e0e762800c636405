import { availableParallelism } from 'node:os';
import { InvalidArgumentError, Option } from 'commander';
import { nearest } from '../base/options.js';
import { DETAILS } from '../trace/trace-line.js';

const EVENT_TYPES = Object.keys(DETAILS);

export const appOption = (): Option =>
  new Option('--app <name>', 'the app, if more than one is running').env('SOCKVISOR_APP');

export const nodeOption = (): Option =>
  new Option('--node <number>', 'only this node, of an app that runs with --nodes');

const MAX_NODES = 256;

export function nodeCount(text: string): number | undefined {
  if (text === 'auto') return Math.min(availableParallelism(), MAX_NODES);
  try {
    return whole(1, MAX_NODES)(text);
  } catch {
    throw new InvalidArgumentError(`Use auto, or a whole number from 1 to ${MAX_NODES}.`);
  }
}

/** An environment variable that is set but empty counts as not set. */
export function whole(min: number, max = Infinity): (text: string) => number | undefined {
  return (text) => {
    if (text === '') return undefined;
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Use a whole number ${range}.`);
  };
}

export function share(text: string): number {
  const value = text.endsWith('%') ? Number(text.slice(0, -1)) / 100 : Number(text);
  if (value > 0 && value <= 1) return value;
  throw new InvalidArgumentError('Use a share such as 0.1 or 10%.');
}

export function crashBudget(text: string): { crashes: number; period: number } {
  const [, crashes, period] = /^(\d+)\/([1-9]\d*)$/.exec(text) ?? [];
  if (crashes) return { crashes: Number(crashes), period: Number(period) };
  throw new InvalidArgumentError('Use crashes/milliseconds, such as 3/10000.');
}

export function eventTypes(text: string): string[] {
  const types = text.split(',').map((type) => type.trim());
  const unknown = types.find((type) => !EVENT_TYPES.includes(type));
  if (unknown === undefined) return types;
  const meant = nearest(unknown, EVENT_TYPES);
  throw new InvalidArgumentError(meant ? `Did you mean ${meant}?` : `Use some of ${EVENT_TYPES.join(',')}.`);
}
