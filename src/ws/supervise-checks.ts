import { connectionChecks } from '../public/connection-options.js';
import { limit, shape, type Check, type Checks } from '../base/options.js';
import { specChecks } from '../process/spec.js';
import { appChecks, checkConsole } from '../app/options.js';
import { interceptingChecks } from '../public/middleware.js';
import type { SuperviseOptions } from './supervise.js';

const { heartbeat, maxBuffered, idleTimeout, maxAge, rateLimit } = connectionChecks;
const { name, logLevel, trace, history } = specChecks;
const { broker, nodeName, contain, stallAfter, logger } = appChecks;

const checks = {
  ...{ name, logLevel, trace, history, heartbeat, maxBuffered, idleTimeout, maxAge, rateLimit },
  ...{ broker, nodeName, contain, stallAfter, logger, console: checkConsole },
  onError: interceptingChecks.onError,
  maxConnections: limit(0),
  maxRooms: limit(0),
} satisfies Checks<SuperviseOptions>;

export const checkSupervise = shape(checks, [], {
  maxMessageSize: "Use ws's own maxPayload.",
  compression: "Use ws's own perMessageDeflate.",
  closeTimeout: "Use ws's own closeTimeout, beside supervise.",
  origins: "Use ws's own verifyClient.",
});

const warned = new Set<string>();

/** ws takes no notice of an option that it does not know, and frameworks pass it their own, so this only warns. */
export function warnOfMisplaced(options: object): void {
  for (const [name, check] of Object.entries<Check>(checks)) {
    const value: unknown = Reflect.get(options, name);
    if (value === undefined || check(value, name) || warned.has(name)) continue;
    warned.add(name);
    const message = `WebSocketServer: ${name} has no effect here. Put it inside supervise: { supervise: { ${name} } }.`;
    process.emitWarning(message, { code: 'SOCKVISOR_OPTION' });
  }
}
