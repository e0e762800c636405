// The target of an HTTP request, and the patterns that a server matches it against.
import { unescape } from 'node:querystring';

export type Params = Readonly<Record<string, string | undefined>>;

export const NO_PARAMS: Params = Object.freeze({});

const PARAMETER = /^:(\w+)$/;

/** The path and query. A target may be a whole URL too (RFC 9112 §3.2.2). */
export function originForm(target = '/'): string {
  return target.startsWith('/') ? target : target.replace(/^(?:https?|wss?):\/\/[^/?#]*\/?/i, '/');
}

export function pathOf(url: string): string {
  const query = url.indexOf('?');
  return query < 0 ? url : url.slice(0, query);
}

/** What is wrong with a pattern that would never match as its author meant. */
export function patternProblem(pattern: string): string | undefined {
  const segments = pattern.split('/');
  const names = segments.filter((segment) => PARAMETER.test(segment));
  const odd = segments.find(
    (segment, index) =>
      !PARAMETER.test(segment) &&
      /(^|[-@_.~]):|[*{}]/.test(segment) &&
      (segment !== '*' || index < segments.length - 1),
  );
  if (odd !== undefined)
    return `has the part '${odd}'. A parameter is a whole part such as :id, and * may only come last.`;
  const twice = names.find((name, index) => names.indexOf(name) < index);
  return twice && `has ${twice} twice. Give each parameter its own name.`;
}

/** A path whose parts may be `:name`, and whose last may be `*`. Percent-encoding makes no difference on either side. */
export class PathPattern {
  /** The same for two patterns that match the same paths. */
  readonly shape: string;
  /** Of two that match a path, the one whose rank sorts first is the more exact. */
  readonly rank: string;
  private readonly parts: { literal?: string; name?: string }[];
  private readonly open: boolean;

  constructor(pattern: string) {
    const segments = pattern.split('/');
    this.open = segments.at(-1) === '*';
    this.parts = segments.slice(0, this.open ? -1 : undefined).map((segment) => {
      const name = PARAMETER.exec(segment)?.[1];
      return name === undefined ? { literal: unescape(segment) } : { name };
    });
    this.shape = JSON.stringify([this.open, this.parts.map(({ literal }) => literal)]);
    this.rank = this.parts.map(({ name }) => (name === undefined ? 'a' : 'b')).join('') + (this.open ? 'c' : '');
  }

  match(path: string): Params | undefined {
    const { parts, open } = this;
    const segments = path.split('/').map((segment) => unescape(segment));
    if (open ? segments.length <= parts.length : segments.length !== parts.length) return undefined;
    const found: [string, string][] = open ? [['*', segments.slice(parts.length).join('/')]] : [];
    for (const [index, { literal, name }] of parts.entries()) {
      const segment = segments[index] as string;
      if (name === undefined ? segment !== literal : segment === '') return undefined;
      if (name !== undefined) found.push([name, segment]);
    }
    return found.length > 0 ? Object.fromEntries(found) : NO_PARAMS;
  }
}
