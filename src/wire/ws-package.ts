import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import * as imported from 'ws';
import { SockvisorError } from '../base/errors.js';
import { PLATFORM } from '../base/platform.js';

/** Bun answers the name `ws` with a module of its own, which has no parser. A path reaches the package itself. */
function requireByPath(): unknown {
  try {
    const require = createRequire(import.meta.url);
    return require(join(dirname(require.resolve('ws/package.json')), 'index.js'));
  } catch (cause) {
    const message =
      "Bun's own ws has no frame parser, and the ws package is not in reach. " +
      'Leave sockvisor out of the bundle with --external sockvisor, and install it beside the program.';
    throw new SockvisorError('MISSING_DEPENDENCY', message, { cause });
  }
}

/** The exports of the ws package. */
export const ws: unknown = PLATFORM === 'Bun' ? requireByPath() : imported;
