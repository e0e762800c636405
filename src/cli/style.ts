import { inspect } from 'node:util';

/** Colours a piece of text, or leaves it as it is. */
export type Paint = (color: 'bold' | 'dim' | 'green' | 'yellow' | 'red', text: string) => string;

/** Whether to colour what goes to this stream. NO_COLOR wins over everything (no-color.org). */
export function usesColor(stream: NodeJS.WriteStream): boolean {
  const { NO_COLOR, FORCE_COLOR } = process.env;
  if (NO_COLOR) return false;
  return FORCE_COLOR === undefined ? Boolean(stream.isTTY) && stream.hasColors() : !/^(0|false)$/.test(FORCE_COLOR);
}

export function paintFor(stream: NodeJS.WriteStream): Paint {
  if (!usesColor(stream)) return (_, text) => text;
  return (color, text) => `\x1b[${inspect.colors[color]?.[0]}m${text}\x1b[${inspect.colors[color]?.[1]}m`;
}
