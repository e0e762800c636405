// What swaps leave behind: from a file, as the command line does them, and of plain objects.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from '../../dist/src/loader/load.js';
import { start, worker } from '../../dist/src/index.js';
import { scratch } from '../../test/support/programs.js';

const file = join(scratch({ after: (remove) => process.once('exit', remove) }), 'handler.ts');
const app = await start(worker({ id: 'it', handler: {} }), { logger: false });
const steps = Array.from({ length: 40 }, (_, n) => `(n: number): number => n * ${n} + ${n}`);
let version = 0;

/** Returns the heap in use afterwards. The file is about 1.5 KiB, and differs each time. */
export async function swap(count, fromFile) {
  for (let n = 0; n < count; n++) {
    const source = `const steps = [${steps}];\nexport default { version: ${++version}, call: () => steps.length };`;
    if (fromFile) writeFileSync(file, source);
    await app.ref('/it').swap(fromFile ? (await load(file, 'handler')).value : { version, call: () => steps.length });
  }
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}
