import { constants, createContext, runInContext } from 'node:vm';
import { parse, type Node, type Pattern } from 'acorn';
import { cutOff, SPIN_LIMIT_MS, type Engine, type Guard } from './engine.js';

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

/** The line as an async function that returns its last expression, with its declarations moved out to the context. */
function asScript(line: string): string {
  const { body } = parse(line, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true });
  const text = ({ start, end }: Node): string => line.slice(start, end);
  const outside: string[] = [];
  const inside = body.map((statement) => {
    switch (statement.type) {
      case 'VariableDeclaration':
        outside.push(...statement.declarations.flatMap(({ id }) => namesIn(id)).map((name) => `var ${name};`));
        return statement.declarations.map((each) => `(${text(each)}${each.init ? '' : ' = undefined'});`).join('');
      case 'ClassDeclaration':
        outside.push(`var ${statement.id.name};`);
        return `${statement.id.name} = ${text(statement)};`;
      case 'FunctionDeclaration':
        outside.push(text(statement));
        return '';
      case 'ExpressionStatement':
        return `${statement === body.at(-1) ? 'return ' : ''}(${text(statement.expression)});`;
      default:
        return `${text(statement)};`;
    }
  });
  return `${outside.join('\n')}\n(async () => {${inside.join('\n')}})()`;
}

/** Runs lines as scripts, for Bun and Deno, whose inspectors cannot reach into a context. */
export class ScriptEngine implements Engine {
  constructor(
    private readonly scope: object,
    private readonly guard: Guard,
  ) {
    createContext(scope);
  }

  async run(line: string): Promise<unknown> {
    const script = asScript(line);
    const options = { timeout: SPIN_LIMIT_MS, importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER };
    try {
      return this.guard.run((): unknown => runInContext(script, this.scope, options));
    } catch (error) {
      throw (error as NodeJS.ErrnoException).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT' ? cutOff(error) : error;
    }
  }

  async declared(): Promise<string[]> {
    return [];
  }

  close(): void {}
}
