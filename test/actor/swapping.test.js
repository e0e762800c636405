import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import * as older from 'older-xstate';
import { actor } from 'sockvisor';
import * as current from 'xstate';
import { assertHas, boot, exitOf, gate, never, recorder, until } from '../support/app.js';

async function runLogic(t, logic, options) {
  const booted = await boot(t, [actor({ id: 'm', name: 'm', logic, ...options })]);
  const ref = booted.app.ref('m');
  const snapshot = () => ref.actor.getSnapshot();
  const delays = () => Object.values(ref.actor.system.getSnapshot()._scheduledEvents);
  return { ...booted, ref, snapshot, delays, reaches: (value) => until(() => snapshot().matches(value)) };
}

const HOUR = 3_600_000;

for (const [copy, xstate] of Object.entries({ 'our xstate': current, 'an older xstate': older })) {
  const { assign, createMachine, fromCallback, fromObservable, fromPromise, fromTransition } = xstate;
  const { raise, sendTo, setup, spawnChild } = xstate;
  const it = (name, body) => test(`with ${copy}, ${name}`, body);

  /** Callback logic that tells `log` of its life. */
  const logged = (log, version) =>
    fromCallback(({ input, receive }) => {
      log.push(`start ${version}${input === undefined ? '' : ` ${input}`}`);
      receive(({ type }) => log.push(`${type} ${version}`));
      return () => log.push(`stop ${version}`);
    });

  it('a machine keeps its state, context and history, and runs no entry action again', async (t) => {
    let entries = 0;
    const make = (id) =>
      createMachine({
        id,
        context: { by: [] },
        initial: 'on',
        states: {
          on: {
            initial: 'low',
            states: { low: { on: { up: 'high' } }, high: {}, last: { type: 'history' } },
            on: { off: 'off' },
          },
          off: {
            entry: () => entries++,
            on: { on: { target: 'on.last', actions: assign({ by: ({ context }) => [...context.by, id] }) } },
          },
        },
      });
    const { ref } = await runLogic(t, make('one'));
    for (const type of ['up', 'off', 'on', 'off']) await ref.call({ type });
    await ref.swap(make('two'));
    assertHas(await ref.call({ type: 'on' }), { value: { on: 'high' }, context: { by: ['one', 'two'] } });
    assert.equal(entries, 2);
  });

  it('delays are the new ones, counted from the entry into the state', async (t) => {
    const make = (after, delays) =>
      setup({ delays }).createMachine({ initial: 'wait', states: { wait: { after }, done: {} } });
    const { ref, delays, reaches } = await runLogic(t, make({ [HOUR]: 'done' }));
    const [first] = delays();
    await ref.swap(make({ [HOUR]: 'done' }));
    assert.equal(delays()[0], first);
    await ref.swap(make({ slow: 'done' }, { slow: () => 2 * HOUR }));
    assert.ok(delays().length === 1 && delays()[0].delay > HOUR && delays()[0].delay < 2 * HOUR);
    await ref.swap(make({}));
    assert.deepEqual(delays(), []);
    await assert.rejects(ref.swap(make({ missing: 'done' })), {
      code: 'SWAP_FAILED',
      message: /delay missing of wait/,
    });
    await ref.swap(make({ slow: 'done' }, { slow: HOUR }));
    await ref.swap(make({ slow: 'done' }, { slow: 1 }));
    await reaches('done');
  });

  it('a delay that has fired does not fire again, and a delayed event of an action stays', async (t) => {
    const fired = recorder();
    const make = () =>
      createMachine({
        entry: raise({ type: 'late' }, { id: 'late', delay: HOUR }),
        after: { 1: { actions: fired.push } },
      });
    const { ref, delays } = await runLogic(t, make());
    await fired.next();
    await ref.swap(make());
    assertHas(delays(), [{ id: 'late' }]);
  });

  it('invoked actors are restarted, kept, stopped and added, as the new machine has them', async (t) => {
    const log = [];
    const shared = logged(log, 'shared');
    const make = (...invoke) => createMachine({ invoke, on: { poke: { actions: sendTo('own', { type: 'poke' }) } } });
    const own = (version) => ({ id: 'own', src: logged(log, version) });
    const { ref, app } = await runLogic(
      t,
      make(own(1), { id: 's', src: shared }, { id: 'x', src: logged(log, 'old') }),
    );
    log.length = 0;
    await ref.swap(make({ id: 'y', src: logged(log, 'new') }, { id: 's', src: shared }, own(2)));
    await ref.call({ type: 'poke' });
    assert.deepEqual(log.splice(0), ['stop old', 'stop 1', 'start 2', 'start new', 'poke 2']);
    await ref.swap(make({ id: 's', src: shared, input: 'other' }));
    await app.stop();
    assert.deepEqual(log.splice(0).sort(), ['start shared other', 'stop 2', 'stop new', 'stop shared', 'stop shared']);
  });

  it("an invoked promise is aborted and run anew with its input, and the old one's result is ignored", async (t) => {
    const runs = [];
    const make = (id, input = ({ event, context }) => event.job + context.suffix) =>
      createMachine({
        id,
        context: { suffix: '!' },
        initial: 'idle',
        states: {
          idle: { on: { go: { actions: raise({ type: 'work', job: 'job' }) }, work: 'busy' } },
          busy: {
            on: { move: { actions: assign({ suffix: '?' }) } },
            invoke: {
              src: fromPromise(({ input, signal }) => new Promise((resolve) => runs.push({ input, signal, resolve }))),
              input,
              onDone: { target: 'idle', actions: assign({ result: ({ event }) => event.output }) },
            },
          },
        },
      });
    const { ref, reaches, snapshot } = await runLogic(t, make('one'));
    for (const type of ['go', 'move']) await ref.call({ type });
    await ref.swap(make('two'));
    runs[0].resolve('stale');
    await setImmediate();
    await ref.swap(make('three', ({ event }) => ({ name: event.job })));
    assertHas(runs, [
      { input: 'job!', signal: { aborted: true } },
      { input: 'job!', signal: { aborted: true } },
      { input: { name: 'job' }, signal: { aborted: false } },
    ]);
    runs[2].resolve('fresh');
    await reaches('idle');
    assert.equal(snapshot().context.result, 'fresh');
  });

  it('a child machine and a spawned actor keep their state and their refs, under new logic', async (t) => {
    const counter = (step) =>
      createMachine({ context: { n: 0 }, on: { add: { actions: assign({ n: ({ context }) => context.n + step }) } } });
    const make = (step) =>
      setup({ actors: { named: counter(step) } }).createMachine({
        context: ({ spawn }) => ({ inline: spawn(counter(step)) }),
        entry: spawnChild('named', { id: 'named' }),
        invoke: { id: 'invoked', src: counter(step) },
      });
    const { ref, snapshot } = await runLogic(t, make(1));
    const children = Object.values(snapshot().children);
    for (const child of children) child.send({ type: 'add' });
    await ref.swap(make(10));
    for (const child of children) child.send({ type: 'add' });
    assert.deepEqual(
      children.map((child) => child.getSnapshot().context.n),
      [11, 11, 11],
    );
    assert.deepEqual(new Set(Object.values(snapshot().children)), new Set(children));
  });

  it('a swap that would leave old code running, or the machine stuck, is refused and changes nothing', async (t) => {
    const log = [];
    const inline = logged(log, 'inline');
    const make = (a, actors) =>
      setup({ actors }).createMachine({
        initial: 'a',
        on: { grow: { actions: spawnChild(inline, { id: 'kid' }) } },
        invoke: { src: logged(log, 'invoked') },
        states: { a },
      });
    const parallel = { type: 'parallel', states: { x: {}, y: {} } };
    const { ref } = await runLogic(t, make(parallel));
    await ref.call({ type: 'grow' });
    for (const [logic, message] of [
      [make(parallel), /no logic for the spawned actor kid.*setup/],
      [make({ initial: 'x', states: { x: {}, y: {} } }, { inline }), /a\.y, which the new machine cannot be in/],
      [make({ ...parallel, states: { x: {}, y: { type: 'final' } } }, { inline }), /a\.y, which is a final state/],
      [make({ ...parallel, invoke: { src: 'gone' } }, { inline }), /invokes gone/],
      [make({}, { inline }), /does not exist/],
      [inline, /only be swapped with another machine/],
    ]) {
      await assert.rejects(ref.swap(logic), { code: 'SWAP_FAILED', message });
    }
    assert.deepEqual(log.splice(0), ['start invoked', 'start inline']);
    await ref.swap(make(parallel, { inline }));
    await ref.swap(make(parallel, { kid: logged(log, 'kid') }));
    assert.deepEqual(
      log.filter((line) => !/invoked/.test(line)),
      ['stop inline', 'start kid'],
    );
  });

  it('spawned actors that share an id, or have none, all get the new logic, and each keeps its own ref', async (t) => {
    const selves = [];
    const make = (version) =>
      setup({ actors: { job: fromCallback(({ self }) => void selves.push([version, self])) } }).createMachine({
        entry: [spawnChild('job'), spawnChild('job'), spawnChild('job', { id: 'x' }), spawnChild('job', { id: 'x' })],
      });
    const { ref } = await runLogic(t, make(1));
    const first = selves.splice(0);
    await ref.swap(make(2));
    assert.deepEqual(
      selves.map(([version, self], at) => [version, self === first[at][1]]),
      Array(first.length).fill([2, true]),
    );
    assert.ok(first.length >= 2);
  });

  it('the same logic with the same input never runs twice, however its invoke is moved or wired', async (t) => {
    const payments = [];
    const src = fromPromise(({ input }) => new Promise((resolve) => payments.push({ input, resolve })));
    const pay = (more, to = 'shop') => ({ src, input: () => ({ to, key: Math.random(), log: () => {} }), ...more });
    const make = (id, ...invoke) => createMachine({ id, invoke });
    const { ref, snapshot } = await runLogic(t, make('a', pay()));
    await ref.swap(make('a', { src: fromPromise(never) }, pay()));
    await ref.swap(make('a', pay({ id: 'pay', systemId: 'till', onSnapshot: {} })));
    assert.deepEqual([payments.length, ref.actor.system.get('till') === snapshot().children.pay], [1, true]);
    await ref.swap(make('a', pay({ onDone: { actions: assign({ paid: true }) } }, 'another shop')));
    assertHas(payments, [{ input: { to: 'shop' } }, { input: { to: 'another shop' } }]);
    payments[1].resolve();
    await until(() => snapshot().context.paid);
    await ref.swap(make('b', pay({}, 'another shop')));
    assert.deepEqual([payments.length, ref.actor.system.get('till')], [2, undefined]);
  });

  it('a new invoke and a new always see the events that came before, and an old always is left alone', async (t) => {
    const log = [];
    const never = { guard: ({ event }) => (log.push('asked'), event.quote.price > 99), target: 'b' };
    const make = (a) => createMachine({ initial: 'idle', states: { idle: { on: { quote: 'a' } }, a, b: {} } });
    const { ref, reaches } = await runLogic(t, make({ always: [never] }));
    await ref.call({ type: 'quote', quote: { price: 5 } });
    log.length = 0;
    await ref.swap(make({ always: [never], invoke: { src: logged(log, 1), input: ({ event }) => event.quote.price } }));
    await setImmediate();
    assert.deepEqual(log, ['start 1 5']);
    await ref.swap(make({ always: [never, { guard: ({ event }) => event.quote.price === 5, target: 'b' }] }));
    await reaches('b');
  });

  it('a suspended machine takes no step for a swap, and then takes those that the new one allows', async (t) => {
    const hello = fromCallback(({ sendBack }) => sendBack({ type: 'hello' }));
    const make = (a) => createMachine({ initial: 'a', states: { a, b: {} } });
    for (const a of [{ always: 'b' }, { invoke: { src: hello }, on: { hello: 'b' } }]) {
      const { ref, snapshot, reaches } = await runLogic(t, make({}));
      await ref.suspend();
      await ref.swap(make(a));
      await setImmediate();
      assert.equal(snapshot().value, 'a');
      await ref.resume();
      await reaches('b');
    }
  });

  it('a callback, an observable, a promise and a reducer each run the new code', async (t) => {
    const log = [];
    const callback = await runLogic(t, logged(log, 1), { input: 'in' });
    await callback.ref.swap(logged(log, 2));
    await callback.ref.call({ type: 'x' });
    await callback.ref.rollback();
    await callback.app.stop();
    assert.deepEqual(log.splice(0), ['start 1 in', 'stop 1', 'start 2 in', 'x 2', 'stop 2', 'start 1 in', 'stop 1']);

    const observers = [];
    const source = () =>
      fromObservable(() => ({
        subscribe: (observer) => (observers.push(observer), { unsubscribe: () => log.push('off') }),
      }));
    const observed = await runLogic(t, source());
    observers[0].next('first');
    await observed.ref.swap(source());
    observers[0].next('stale');
    assert.deepEqual([await observed.ref.getState(), log], ['first', ['off']]);
    observers[1].next('second');
    assert.equal(await observed.ref.getState(), 'second');

    const done = gate();
    const promised = await runLogic(t, fromPromise(never));
    await promised.ref.swap(fromPromise(() => done));
    const exit = exitOf(promised.ref);
    done.open();
    assert.equal((await exit).type, 'normal');

    const reduced = await runLogic(
      t,
      fromTransition((n) => n + 1, 0),
    );
    reduced.ref.cast({ type: 'add' });
    await reduced.ref.getState();
    await reduced.ref.swap(fromTransition((n) => n + 10, 0));
    assert.equal((await reduced.ref.call({ type: 'add' })).context, 11);
  });

  it('new logic whose invoked actor throws at its start is rolled back', async (t) => {
    const make = (version, start) => createMachine({ version, invoke: { src: fromCallback(start) } });
    const starts = recorder();
    const { ref } = await runLogic(
      t,
      make('1', () => starts.push()),
    );
    await ref.swap(
      make('2', () => assert.fail('planned')),
      { rollbackAfter: { crashes: 1, period: HOUR } },
    );
    await starts.reach(2);
    assertHas(await ref.status(), { version: '1', phase: 'running' });
  });
}
