// Each in a program of its own, since the test runner would hear a stray too.
import assert from 'node:assert/strict';
import test from 'node:test';
import { fileURLToPath } from 'node:url';
import { assertHas } from '../support/app.js';
import { launch } from '../support/cli.js';
import { nodeAt } from '../support/nodes.js';
import { connect } from '../support/peers.js';
import { long } from '../support/programs.js';
import { MISTAKES } from './straying.js';

const PROGRAM = fileURLToPath(new URL('straying.js', import.meta.url));
/** These go on failing, or may leave the engine in a state of its own. The others share a program. */
const LASTING = ['setInterval', 'a bound listener', 'a bound async listener', 'a stack overflow'];

async function begin(t, node, options = {}, flags = []) {
  const child = launch(t, node, [...flags, PROGRAM, JSON.stringify(options)]);
  const url = await child.said(/^ws:/);
  const [healthy, victim] = [await connect(t, `${url}healthy`), await connect(t, `${url}victim`)];
  return {
    child,
    url,
    victim,
    make: (mistake) => victim.send(JSON.stringify(mistake)),
    logged: async (pattern) => JSON.parse(await child.said(pattern)),
    async survives() {
      assert.equal(
        await Promise.race([healthy.ask('"echo"'), child.exited]),
        '"echo"',
        child.complaints.items.join('\n'),
      );
    },
  };
}

test('on Node 22 with context frames, a rejection belongs to whoever made the promise', long, async (t) => {
  const { victim, make, survives } = await begin(t, nodeAt('22').path, {}, ['--experimental-async-context-frame']);
  make('a promise that a shared client rejects');
  assert.equal((await Promise.race([victim.closed, survives().then(() => victim.closed)])).code, 1011);
  await survives();
});

// 22 follows work as 20 does, and 24 in a new way.
for (const major of long.skip ? ['20', '24'] : ['20', '22', '24']) {
  const { path: node, needed } = nodeAt(major);

  test(`on Node ${major}`, { ...needed, concurrency: 2 }, async (t) => {
    const tests = [];
    const it = (name, body) => tests.push(t.test(name, body));

    const passing = Object.keys(MISTAKES).filter((mistake) => !LASTING.includes(mistake));
    for (const mistakes of [passing, ...LASTING.map((mistake) => [mistake])]) {
      it(mistakes === passing ? 'one mistake after another' : 'in a program of its own', async (t) => {
        const { url, survives, child } = await begin(t, node);
        for (const [n, mistake] of mistakes.entries()) {
          await t.test(`${mistake} crashes that connection alone`, async (t) => {
            const victim = await connect(t, `${url}victim${n}`);
            victim.send(JSON.stringify(mistake));
            assert.equal(await Promise.race([victim.closed.then(({ code }) => code), child.exited]), 1011);
            const crashes = () => child.lines.items.filter((line) => /"crash"/.test(line));
            await child.lines.find(() => crashes().length > n);
            const line = JSON.parse(crashes()[n]);
            assertHas(line, { path: `/app/ws/victim${n}`, stray: true, level: 50 });
            assert.match(JSON.stringify(line.err), /planned|within 1 ms|call stack/);
            await survives();
          });
        }
      });
    }

    it("a cast or a room's message belongs to its receiver", async (t) => {
      const { make, victim, logged, survives } = await begin(t, node);
      for (const [index, mistake] of ['in a cast', 'in a room'].entries()) {
        make(mistake);
        assertHas(await logged(new RegExp(`"restarts":${index + 1}`)), { path: '/app/job' });
      }
      assert.equal(await victim.ask('"echo"'), '"echo"');
      await survives();
    });

    it('after the exit, in authenticate and in onRequest, a stray is logged and ends nothing', async (t) => {
      const { make, url, logged, survives, child } = await begin(t, node);
      make('after the exit');
      assertHas(await logged(/victim/), { path: '/app/ws/victim', stray: true });
      const guest = await connect(t, `${url}guest?stray`);
      assert.equal((await fetch(url.replace('ws', 'http'), { method: 'POST', body: 'x' })).status, 500);
      await child.lines.reach(4);
      assertHas(
        child.lines.items.slice(2).map((line) => JSON.parse(line)),
        Array(2).fill({ path: '/app/ws', stray: true }),
      );
      assert.equal(await guest.ask('"echo"'), '"echo"');
      await survives();
    });

    for (const [mistake, options] of [
      ['an unowned throw'],
      ['an unowned rejection'],
      ['a forgotten await', { contain: false }],
    ]) {
      it(`${mistake}${options ? ' with contain: false' : ''} is printed, and the exit code is 1`, async (t) => {
        const { make, child } = await begin(t, node, options);
        make(mistake);
        assert.equal(await child.exited, 1);
        assert.match(child.complaints.items.join('\n'), /Error: planned\n +at .*boom/);
      });
    }

    it('of two unowned rejections, the first is the one printed, and a listener hears them in order', async (t) => {
      const plain = await begin(t, node);
      plain.make('two unowned rejections');
      assert.equal(await plain.child.exited, 1);
      assert.match(plain.child.complaints.items.join('\n'), /^Error: first$/m);
      const { make, child } = await begin(t, node, { listens: ['uncaughtException'] });
      make('two unowned rejections');
      assertHas((await child.lines.reach(3)).slice(1), [/heard first/, /heard second/]);
    });

    for (const event of ['uncaughtException', 'unhandledRejection']) {
      it(`the program's own ${event} listener hears everything, once`, async (t) => {
        const { make, victim, child, survives } = await begin(t, node, { listens: [event] });
        make('an unowned rejection');
        await child.said(/heard planned/);
        make('a forgotten await');
        assert.equal((await victim.closed).code, 1011);
        await survives();
        child.kill();
        await child.exited;
        assert.equal(child.lines.items.filter((line) => /heard/.test(line)).length, 2);
      });
    }

    for (const [mode, fate] of [
      ['strict', 1],
      ['warn', 0],
      ['none', 0],
      ['warn-with-error-code', 1],
    ]) {
      it(`under --unhandled-rejections=${mode}, a stray is one crash, and the rest is as Node has it`, async (t) => {
        const { make, victim, child, url } = await begin(t, node, {}, [`--unhandled-rejections=${mode}`]);
        make('a forgotten await');
        assert.equal((await victim.closed).code, 1011);
        const next = await connect(t, `${url}next`);
        next.send('"an unowned rejection"');
        if (mode !== 'none')
          await child.complaints.find(
            (line) =>
              /planned/.test(line) &&
              (mode !== 'warn' ||
                child.complaints.items.filter((each) => /Warning: Error: planned/.test(each)).length > 1),
          );
        next.send('"stop"');
        assert.equal(await child.exited, fate);
        assert.equal(child.lines.items.filter((line) => /"stray"/.test(line)).length, 1);
      });
    }

    for (const spin of ['spin', 'spin after an await', 'spin in a pattern', 'wait in native code']) {
      it(`stallAfter names who does a ${spin}`, async (t) => {
        const { make, child } = await begin(t, node, { stallAfter: 200 }, spin === 'spin' ? ['--inspect=0'] : []);
        make(spin);
        await child.complaints.find((line) => /blocked for over 200 ms, now by \/app\/ws\/victim/.test(line));
        await child.complaints.find((line) => /at .*spinHere .*straying\.js/.test(line));
      });
    }

    it('the watchdog does not hold up the exit', async (t) => {
      const { make, child } = await begin(t, node, { stallAfter: 200 });
      make('wait in native code');
      make('stop');
      assert.equal(await child.exited, 0);
      assert.doesNotMatch(child.complaints.items.join('\n'), /debugger/i);
    });

    await Promise.all(tests);
  });
}

const old = nodeAt('20.19.5');
test('where a stack overflow would be fatal with it, containment is off, with one warning', old.needed, async (t) => {
  const { make, victim, child, survives } = await begin(t, old.path);
  assertHas(
    child.lines.items.slice(0, -1).map((line) => JSON.parse(line)),
    [{ level: 40, msg: /not contained on Node 20\.19\.5/ }],
  );
  make('a bound listener');
  assert.equal((await victim.closed).code, 1011);
  await survives();
});
