import { constants, runInContext } from 'node:vm';
import { parse, type Node, type Pattern } from 'acorn';

/** A line that spins blocks the whole app, so it is cut off after this long. */
const SPIN_LIMIT_MS = 2000;

function namesIn(pattern: Pattern | null): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name];
    case 'ArrayPattern':
      return pattern.elements.flatMap(namesIn);
    case 'ObjectPattern':
      return pattern.properties.flatMap((each) => namesIn(each.type === 'Property' ? each.value : each));
    case 'AssignmentPattern':
      return namesIn(pattern.left);
    case 'RestElement':
      return namesIn(pattern.argument);
    default:
      return [];
  }
}

/** The line with its declarations moved out to the context, so that they last and can be redone. */
function asScript(line: string): string {
  const { body } = parse(line, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true });
  const text = ({ start, end }: Node): string => line.slice(start, end);
  // Only a function can await, and then the line's value is that of its last expression.
  const awaits = /\bawait\b/.test(line);
  const outside: string[] = [];
  const inside = body.map((statement) => {
    switch (statement.type) {
      case 'VariableDeclaration':
        outside.push(...statement.declarations.flatMap(({ id }) => namesIn(id)).map((name) => `var ${name};`));
        return statement.declarations.map((each) => `void (${text(each)}${each.init ? '' : ' = undefined'});`).join('');
      case 'ClassDeclaration':
        outside.push(`var ${statement.id.name};`);
        return `void (${statement.id.name} = ${text(statement)});`;
      case 'FunctionDeclaration':
        outside.push(text(statement));
        return '';
      case 'ExpressionStatement':
        return `${awaits && statement === body.at(-1) ? 'return ' : ''}(${text(statement.expression)});`;
      default:
        return `${text(statement)};`;
    }
  });
  return [...outside, awaits ? `(async () => {${inside.join('\n')}})()` : inside.join('\n')].join('\n');
}

/** Runs a terminal's line in its context. Gives the line's value, which is a promise if the line awaits. */
export function runLine(line: string, context: object): unknown {
  const options = { timeout: SPIN_LIMIT_MS, importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER };
  try {
    return runInContext(asScript(line), context, options);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException | undefined)?.code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw cause;
    throw new Error(`The line did not finish. One that spins is cut off after ${SPIN_LIMIT_MS} ms.`, { cause });
  }
}
