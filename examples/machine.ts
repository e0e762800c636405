// Supervises an XState machine of your own. An error in it is a crash, and it starts afresh.
import { actor, start, supervisor } from 'sockvisor';
import { assign, createMachine } from 'xstate';

const turnstile = createMachine({
  types: {} as { context: { coins: number }; events: { type: 'coin' | 'push' | 'kick' } },
  context: { coins: 0 },
  initial: 'locked',
  states: {
    locked: { on: { coin: { target: 'unlocked', actions: assign({ coins: ({ context }) => context.coins + 1 }) } } },
    unlocked: { on: { push: 'locked' } },
  },
  on: {
    kick: {
      actions() {
        throw new Error('jammed');
      },
    },
  },
});

const gate = actor({ id: 'gate', logic: turnstile });
const app = await start(supervisor({ id: 'app', children: [gate] }), { logger: false });
const ref = app.ref(gate);

const { value, context } = await ref.call({ type: 'coin' });
console.log(value, context);

const restarted = new Promise((resolve) => ref.trace(resolve, { types: ['start'] }));
ref.cast({ type: 'kick' });
await restarted;
console.log('restarted with', await ref.getState());
await app.stop();
