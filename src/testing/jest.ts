import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';

/** A Jest transformer for sockvisor's own files. They are ES modules, which Jest cannot `require`. */
const transformer = {
  process(source: string, path: string, options?: { supportsStaticESM?: boolean }): { code: string } {
    if (options?.supportsStaticESM) return { code: source };
    const { code } = transformSync(source, {
      format: 'cjs',
      // Jest's sandbox has neither `import()` nor `import.meta`.
      supported: { 'dynamic-import': false },
      define: { 'import.meta.url': JSON.stringify(pathToFileURL(path).href) },
      // Modules are strict, and CommonJS only when told.
      banner: `'use strict';`,
    });
    return { code };
  },
};

export default transformer;
