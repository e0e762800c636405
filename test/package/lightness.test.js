import assert from 'node:assert/strict';
import test from 'node:test';
import { build } from 'esbuild';
import { launch, ROOT } from '../support/cli.js';

/** The URL of each script that V8 has compiled once the program has run. */
async function scriptsAfter(t, program) {
  const listing = `${program};
    const session = new (await import('node:inspector')).Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
    session.post('Debugger.enable');`;
  const child = launch(t, process.execPath, ['--input-type=module', '--eval', listing], { cwd: ROOT });
  assert.equal(await child.exited, 0);
  return child.lines.items;
}

const ON_FIRST_USE =
  /\/src\/(loader|console|observer|cli|nodes)\/|\/node_modules\/(esbuild|acorn|commander|pino|proxy-addr|https-proxy)/;

for (const entry of ['sockvisor', 'sockvisor/ws']) {
  test(`importing ${entry} loads no loader, console, observer, proxy agent or logger`, async (t) => {
    const scripts = await scriptsAfter(t, `await import('${entry}')`);
    assert.ok(scripts.some((url) => url.endsWith('/src/connection/connection.js')));
    assert.deepEqual(
      scripts.filter((url) => ON_FIRST_USE.test(url)),
      [],
    );
  });
}

test('importing sockvisor/ws loads no client, listener or cluster either', async (t) => {
  const scripts = await scriptsAfter(t, `await import('sockvisor/ws')`);
  assert.deepEqual(
    scripts.filter((url) => /\/(client\/client|server\/listener|cluster\/cluster)\.js$/.test(url)),
    [],
  );
});

test("with source maps on, a stack names sockvisor's TypeScript", async (t) => {
  const program = `(await import('sockvisor')).start({}).catch(({ stack }) => console.log(stack))`;
  const child = launch(t, process.execPath, ['--enable-source-maps', '--input-type=module', '--eval', program], {
    cwd: ROOT,
  });
  assert.ok(await child.said(/at checkSpec \(.*src\/app\/kinds\.ts:\d+/));
});

test('a bundle of sockvisor/frames has no package but ws', async () => {
  const stdin = { contents: "export * from 'sockvisor/frames'", resolveDir: ROOT };
  const { metafile } = await build({ stdin, bundle: true, platform: 'node', metafile: true, write: false });
  const packages = Object.keys(metafile.inputs).flatMap((file) => /node_modules\/([^/]+)/.exec(file)?.[1] ?? []);
  assert.deepEqual([...new Set(packages)], ['ws']);
});

test('a loop that decodes many chunks in one turn keeps nothing of them', async (t) => {
  const program = `const decoder = new (await import('sockvisor/frames')).Decoder({ role: 'client' });
    let count = 0;
    for (let n = 0; n < 200_000; n++) count += decoder.decode(Buffer.from([0x81, 1, 65])).length;
    console.log(count);`;
  const flags = ['--max-old-space-size=32', '--input-type=module', '--eval', program];
  assert.ok(await launch(t, process.execPath, flags, { cwd: ROOT }).said(/^200000$/));
});
