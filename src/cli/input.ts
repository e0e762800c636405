// What a line typed at the prompt is.
import { parse } from 'acorn';

/** From a parser of its own, since each runtime words its errors differently. */
function syntaxError(source: string): { message: string; pos: number } | undefined {
  try {
    parse(source, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true });
  } catch (error) {
    return error as SyntaxError & { pos: number };
  }
}

/** `{ a: 1 }` is meant as an object, not as a block. */
export function asStatement(code: string): string {
  return /^\s*\{/.test(code) && !syntaxError(`(${code}\n)`) ? `(${code}\n)` : code;
}

/** Whether more lines could make it valid. */
export function isUnfinished(code: string): boolean {
  if (!syntaxError(asStatement(code))) return false;
  return (/^\s*\{/.test(code) ? [code, `(${code}`] : [code]).some((start) => {
    const error = syntaxError(start);
    return error && (error.pos >= start.length || /^Unterminated (template|comment)/.test(error.message));
  });
}

/** A command's arguments, split as a shell would. */
export function wordsOf(text: string): string[] {
  const words = text.match(/(?:[^\s'"]|'[^']*'|"[^"]*")+/g) ?? [];
  return words.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2'));
}
