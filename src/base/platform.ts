/** What runs the program. Bun and Deno each give a Node version too. */
export const PLATFORM = process.versions.bun ? 'Bun' : process.versions.deno ? 'Deno' : 'Node';

/** Why HTTP/2 is not offered here, or `undefined` where it is. */
export const NO_HTTP2 =
  PLATFORM === 'Node' ? undefined : `WebSockets over HTTP/2 need Node, as they fail on ${PLATFORM}'s node:http2`;

/** The flags that Node was given, in the order in which it reads them. */
export const nodeFlags = (): string => `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
