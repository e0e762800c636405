// Writes a report of each entry point's public API to api/. With --check, fails if one would change.
import { mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const root = fileURLToPath(new URL('..', import.meta.url));
const { exports } = JSON.parse(readFileSync(`${root}package.json`, 'utf8'));
const entries = Object.entries(exports)
  // All else that `sockvisor/ws` exports is typed by @types/ws.
  .map(([subpath, target]) => [subpath, subpath === './ws' ? { types: './dist/src/ws/supervise.d.ts' } : target])
  .filter(([, target]) => target.types);
const silent = { logLevel: 'none' };

const configs = entries.map(([subpath, { types }]) =>
  ExtractorConfig.prepare({
    packageJsonFullPath: `${root}package.json`,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: root + types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'es2023', types: ['node'], skipLibCheck: true },
          files: [types],
        },
      },
      apiReport: {
        enabled: true,
        // Types that the API mentions without exporting are part of its promise too.
        includeForgottenExports: subpath === '.' || subpath === './frames',
        reportFileName: `sockvisor${subpath.slice(1).replaceAll('/', '-')}`,
        reportFolder: `${root}api`,
        reportTempFolder: `${root}node_modules/.cache/api`,
      },
      messages: { extractorMessageReporting: { default: silent }, tsdocMessageReporting: { default: silent } },
    },
  }),
);

mkdirSync(`${root}api`, { recursive: true });
const compilerState = CompilerState.create(configs[0], {
  additionalEntryPoints: configs.map((config) => config.mainEntryPointFilePath),
});
const localBuild = !process.argv.includes('--check');
const quietly = (message) => (message.handled = message.logLevel === 'info' || message.logLevel === 'verbose');
const results = configs.map((config) =>
  Extractor.invoke(config, { compilerState, localBuild, messageCallback: quietly }),
);
if (!results.every(({ succeeded }) => succeeded)) {
  console.error('The public API has changed. If no program written against it breaks, run: npm run api');
  process.exit(1);
}
