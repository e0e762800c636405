// What a line typed at the prompt is.
import { Script } from 'node:vm';

function syntaxError(source: string): string | undefined {
  try {
    new Script(source);
  } catch (error) {
    return (error as Error).message;
  }
}

/** `{ a: 1 }` is meant as an object, not as a block. */
export function asStatement(code: string): string {
  return /^\s*\{/.test(code) && !syntaxError(`async () => (${code}\n)`) ? `(${code}\n)` : code;
}

/** Whether more lines could make it valid. */
export function isUnfinished(code: string): boolean {
  if (!syntaxError(`async () => {${asStatement(code)}\n}`)) return false;
  return [`async () => {${code}`, `async () => {${code}\n)`, `async () => (${code}`].some((start) =>
    /end of input|Unterminated template/.test(syntaxError(start) ?? ''),
  );
}

/** A command's arguments, split as a shell would. */
export function wordsOf(text: string): string[] {
  const words = text.match(/(?:[^\s'"]|'[^']*'|"[^"]*")+/g) ?? [];
  return words.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2'));
}
