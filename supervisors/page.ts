import { readFile } from 'node:fs/promises';
import type { ServerOptions } from 'sockvisor';

const HEADERS = {
  'cache-control': 'no-cache',
  'x-content-type-options': 'nosniff',
  // A second guard behind `textContent`: markup from a peer could run no script and load nothing.
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
};

/** Serves one of the pages in pages/ at `/`, with the files that it loads and no others. */
export function page(name: 'chat' | 'relay'): ServerOptions['onRequest'] {
  const files = new Map([
    ['/', { file: `${name}.html`, type: 'text/html' }],
    [`/${name}.js`, { file: `${name}.js`, type: 'text/javascript' }],
    ['/socket.js', { file: 'socket.js', type: 'text/javascript' }],
    ['/style.css', { file: 'style.css', type: 'text/css' }],
  ]);
  return async (request, response) => {
    const found = files.get(request.url?.split('?')[0] ?? '');
    if (!found) return response.writeHead(404, { 'content-type': 'text/plain' }).end('Not found.\n');
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      return response.writeHead(405, { 'content-type': 'text/plain', allow: 'GET, HEAD' }).end('Use GET.\n');
    }
    const body = await readFile(new URL(`pages/${found.file}`, import.meta.url));
    const type = `${found.type}; charset=utf-8`;
    return response.writeHead(200, { ...HEADERS, 'content-type': type, 'content-length': body.length }).end(body);
  };
}
