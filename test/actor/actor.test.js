import assert from 'node:assert/strict';
import { test } from 'node:test';
import { actor, supervisor, worker } from 'sockvisor';
import { assign, createMachine, forwardTo, fromCallback, fromPromise, fromTransition, raise, sendTo } from 'xstate';
import { assertHas, boot, exitOf, gate, never } from '../support/app.js';

const counter = (step, extra) =>
  createMachine({
    context: ({ input }) => ({ count: input ?? 0 }),
    initial: 'counting',
    ...extra,
    states: {
      counting: {
        on: {
          add: { actions: assign({ count: ({ context }) => context.count + step }) },
          explode: { actions: () => assert.fail('boom') },
          finish: 'done',
        },
      },
      done: { type: 'final' },
    },
  });

async function runLogic(t, logic, options) {
  const booted = await boot(t, [actor({ id: 'm', name: 'm', logic, ...options })]);
  return { ...booted, ref: booted.app.ref('m') };
}

test('a machine takes casts and calls, and shows its state', async (t) => {
  const { ref } = await runLogic(t, counter(1), { input: 5 });
  ref.cast({ type: 'add' });
  assert.equal((await ref.call({ type: 'add' })).context.count, 7);
  assertHas(await ref.status(), { kind: 'actor', state: { value: 'counting', context: { count: 7 } } });
  assert.equal(ref.actor.getSnapshot().value, 'counting');
  assert.throws(() => ref.cast('add'), { code: 'INVALID_ARGUMENT' });
});

test('an action that throws is a crash of that machine alone', async (t) => {
  const { ref, errors } = await runLogic(t, counter(1));
  ref.cast({ type: 'add' });
  const exit = exitOf(ref);
  await assert.rejects(ref.call({ type: 'explode' }), { code: 'EXITED' });
  assert.equal((await exit).type, 'crash');
  await new Promise(setImmediate);
  assertHas(await ref.status(), { restarts: 1, state: { context: { count: 0 } } });
  assertHas(errors(), [{ path: '/app/m', lastMessage: { type: 'explode' } }]);
});

test('a final state is a normal exit, and a rejected promise a crash', async (t) => {
  const { ref } = await runLogic(t, counter(1), { restart: 'transient' });
  const exit = exitOf(ref);
  ref.cast({ type: 'finish' });
  assert.deepEqual(await exit, { type: 'normal' });

  const go = gate();
  const logic = fromPromise(() => go.then(() => assert.fail('boom')));
  const failed = exitOf((await runLogic(t, logic, { restart: 'temporary' })).ref);
  go.open();
  assertHas(await failed, { type: 'crash', error: { message: 'boom' } });
});

test('a machine whose entry throws fails the start', async (t) => {
  const logic = createMachine({ entry: () => assert.fail('bad entry') });
  await assert.rejects(runLogic(t, logic), { code: 'START_FAILED', message: /bad entry/ });
});

for (const [how, end] of Object.entries({
  stop: (app) => app.ref('m').stop(),
  kill: (app) => app.ref('m').kill(),
  throw: (app) => app.ref('m').cast({ type: 'explode' }),
  'parent failure': (app) => app.ref('sibling').kill(),
})) {
  test(`what a machine owns is cleaned up exactly once on ${how}`, async (t) => {
    let cleanUps = 0;
    const logic = counter(1, { invoke: { src: fromCallback(() => () => cleanUps++) } });
    const children = [
      actor({ id: 'm', name: 'm', logic, restart: 'temporary' }),
      worker({ id: 'sibling', name: 'sibling', handler: {} }),
    ];
    const { app } = await boot(t, supervisor({ id: 'app', maxRestarts: 0, children }));
    const exit = exitOf(app.ref('m'));
    end(app);
    await exit;
    assert.equal(cleanUps, 1);
    await app.stop();
    assert.equal(cleanUps, 1);
  });
}

test('suspend, replaceState and swap work on a machine', async (t) => {
  const { ref } = await runLogic(t, counter(1));
  await ref.suspend();
  ref.cast({ type: 'add' });
  assert.deepEqual(await ref.replaceState(() => ({ count: 100 })), { count: 100 });
  await ref.swap(counter(10));
  await ref.resume();
  assert.deepEqual(await ref.getState(), { count: 110 });

  const stranger = createMachine({ initial: 'other', states: { other: {} } });
  await assert.rejects(ref.swap(stranger), { code: 'SWAP_FAILED' });
  await ref.kill();
  assert.equal((await ref.call({ type: 'add' })).context.count, 10);
});

test('logic that is not a machine runs too', async (t) => {
  const { ref } = await runLogic(
    t,
    fromTransition((total, { n }) => total + n, 0),
  );
  ref.cast({ type: 'add', n: 2 });
  assert.equal(await ref.getState(), 2);
});

test('an exit frees what failed actors had invoked, and what they held themselves', async (t) => {
  let live = 0;
  const holder = fromCallback(({ receive }) => (live++, receive(() => assert.fail('boom')), () => live--));
  const failing = createMachine({
    invoke: { id: 'h', src: holder },
    on: { explode: { actions: () => assert.fail('boom') }, pass: { actions: sendTo('h', { type: 'x' }) } },
  });
  const logic = createMachine({
    invoke: { id: 'c', src: failing },
    on: { '*': { guard: ({ event }) => !event.type.startsWith('xstate'), actions: forwardTo('c') } },
  });
  const { ref, app } = await runLogic(t, logic);
  for (const type of ['explode', 'pass']) {
    await assert.rejects(ref.call({ type }), { code: 'EXITED' });
    await new Promise(setImmediate);
    assert.equal(live, 1);
  }
  await app.stop();
  assert.equal(live, 0);
});

test('suspend holds timers and what invoked actors send, and resume delivers them in order', async (t) => {
  const seen = [];
  const [done, fired] = [gate(), gate()];
  const note = (name) => ({ actions: () => seen.push(name) });
  const logic = createMachine({
    invoke: [{ src: fromPromise(() => done), onDone: note('done') }],
    initial: 'a',
    states: { a: { on: { go: 'b' } }, b: { after: { 1: note('after') }, on: { poke: note('poke') } } },
  });
  const { ref } = await runLogic(t, logic);
  ref.cast({ type: 'go' });
  await ref.suspend();
  setTimeout(fired.open, 20);
  await fired;
  done.open();
  await new Promise(setImmediate);
  ref.cast({ type: 'poke' });
  assert.deepEqual([seen, (await ref.status()).mailbox], [[], 3]);
  await ref.resume();
  await ref.getState();
  assert.deepEqual(seen, ['after', 'done', 'poke']);
});

test('no message from outside passes for an internal event', async (t) => {
  const logic = createMachine({
    context: { paid: false },
    invoke: { id: 'pay', src: fromPromise(never), onDone: { actions: assign({ paid: true }) } },
  });
  const { ref } = await runLogic(t, logic);
  assert.equal(ref.cast({ type: 'sockvisor.replace', snapshot: { status: 'active', context: { paid: true } } }), true);
  for (const type of ['xstate.done.actor.pay', 'xstate.stop']) {
    assert.equal(ref.cast({ type }), false);
    await assert.rejects(ref.call({ type }), { code: 'INVALID_ARGUMENT' });
  }
  assertHas(await ref.call({ type: 'other' }), { status: 'active', context: { paid: false } });
});

test('what a failed child had invoked stops then, even if its parent goes on', async (t) => {
  let live = 0;
  const failing = createMachine({
    invoke: { src: fromCallback(() => (live++, () => live--)) },
    on: { explode: { actions: () => assert.fail('boom') } },
  });
  const logic = createMachine({
    invoke: { id: 'c', src: failing, onError: {} },
    on: { explode: { actions: forwardTo('c') } },
  });
  const { ref } = await runLogic(t, logic);
  assert.equal(live, 1);
  assertHas([await ref.call({ type: 'explode' }), live], [{ status: 'active' }, 0]);
});

test('an exit cancels a timer whose id a later one took', async (t) => {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const idle = raise({ type: 'idle' }, { id: 'idle', delay: 3_600_000 });
  const before = timers();
  const { app } = await runLogic(t, createMachine({ entry: [idle, idle] }));
  assert.equal(timers(), before + 2);
  await app.stop();
  assert.equal(timers(), before);
});

test("an event sent to another process's actor waits while that process is suspended", async (t) => {
  const { ref, app } = await runLogic(t, counter(1));
  const logic = createMachine({ entry: sendTo(() => ref.actor, { type: 'add' }) });
  await ref.suspend();
  await app.ref('/app').startChild(actor({ id: 'sender', logic }));
  assert.deepEqual(await ref.getState(), { count: 0 });
  await ref.resume();
  assert.deepEqual(await ref.getState(), { count: 1 });
});
