import { constants, runInContext } from 'node:vm';
import { parse, type AnyNode, type Node, type Pattern, type Program, type Statement } from 'acorn';
import { orNothing } from '../base/errors.js';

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

/** A node and all below it, but for the insides of functions. */
function nodesIn(node: AnyNode): AnyNode[] {
  const parts = /Function|StaticBlock/.test(node.type) ? [] : (Object.values(node) as (AnyNode | null)[]).flat();
  return [node, ...parts.flatMap((part) => (part?.type ? nodesIn(part) : []))];
}

/** The line with its declarations made variables of the context, so that they last and can be redone. */
function asScript(line: string): string {
  const read = (): Program => parse(line, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true });
  // The engine words a syntax error better, but would blame any `await`.
  const program = line.includes('await') ? read() : orNothing(read);
  if (!program) return line;
  const [nodes, text, outside] = [nodesIn(program), line.split(''), [] as string[]];
  const awaits = nodes.some((node) => node.type === 'AwaitExpression' || ('await' in node && node.await));
  const wrap = ({ start, end }: Node, before: string, after: string): void => {
    text[start] = before + text[start];
    text[end - 1] += after;
  };
  for (const node of nodes.reverse()) {
    const top = program.body.includes(node as Statement);
    if (node.type === 'ExpressionStatement' && awaits) wrap(node.expression, '$line$ = (', ')');
    if (node.type === 'FunctionDeclaration' && top && awaits) {
      outside.unshift(line.slice(node.start, node.end));
      text.fill('', node.start, node.end)[node.start] = ';';
    }
    if (node.type === 'ClassDeclaration' && top) {
      outside.push(`var ${node.id?.name};`);
      wrap(node, `var ${node.id?.name} = `, ';');
    }
    if (node.type !== 'VariableDeclaration' || !(top || node.kind === 'var')) continue;
    outside.push(...node.declarations.flatMap(({ id }) => namesIn(id)).map((name) => `var ${name};`));
    text.fill('', node.start, node.start + node.kind.length)[node.start] = 'var';
    for (const each of node.declarations) if (node.kind === 'let' && !each.init) wrap(each, '', ' = undefined');
    if (top) wrap(node, '', ';');
  }
  if (!awaits) return text.join('');
  // Only a function can await. Inside `with`, its variables are the context's.
  return `${outside.join('\n')}\n(async ($line$) => { with (globalThis) {${text.join('')}\n} return $line$; })()`;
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
