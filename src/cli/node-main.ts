// The program of each node under `sockvisor run --nodes`.
import dependencies from '../base/dependencies.cjs';
import { stderr, stdout } from '../base/output.js';
import { Node } from '../nodes/node/node.js';
import type { NodeCommand } from './run-nodes.js';
import { appOptionsOf } from './run-flags.js';
import { exitOnceWritten, EXIT_FLUSH_MS } from './signals.js';
import { readyMade } from './trees.js';

// Their reader is the primary, which may have gone.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

for (const output of [stdout, stderr]) output.block();

void new Node()
  .run(async ({ command, main }) => {
    const { source, flags } = command as NodeCommand;
    const logger = dependencies.pino({ level: flags.logLevel || 'info' }, stdout);
    return {
      options: { ...(await appOptionsOf(flags)), logger },
      readyMade: main ? undefined : await readyMade(source, flags),
    };
  })
  .then(() => exitOnceWritten(EXIT_FLUSH_MS));
