import type { Logger } from 'pino';
import dependencies from '../base/dependencies.cjs';
import { guardedLogger } from '../base/pino-internals.js';
import { stdout } from '../base/output.js';

/** With `node`, every line says which node wrote it. */
export function loggerFrom(option: Logger | false | undefined, node?: string): Logger {
  const { pino } = dependencies;
  // A spec's logLevel can raise a silent logger's level, so it gets nowhere to write as well.
  if (option === false) return pino({ level: 'silent' }, { write() {} });
  const logger = guardedLogger(option ?? pino({}, stdout));
  return node === undefined ? logger : logger.child({ node });
}
