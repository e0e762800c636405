import { pino, type Logger } from 'pino';
import { guardedLogger } from '../base/guarded-logger.js';
import { stdout } from '../base/output.js';

export function loggerFrom(option: Logger | false | undefined): Logger {
  // A spec's logLevel can raise a silent logger's level, so it gets nowhere to write as well.
  if (option === false) return pino({ level: 'silent' }, { write() {} });
  return guardedLogger(option ?? pino({}, stdout));
}
