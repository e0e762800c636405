// Compiled, never run, in a program of its own, since what it declares holds for all of that program's files.
import { client, defineHandler, json, pool, prepare, server, start, worker, type Middleware } from 'sockvisor';
import { drive } from 'sockvisor/testing';
import { z } from 'zod';

type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function same<Expected>(): <Actual>(
  value: Actual,
  ...differs: Equal<Actual, Expected> extends true ? [] : [never]
) => void;

export const counter = worker({
  id: 'counter',
  handler: {
    init: () => 0,
    cast: (self, by: number) => (self.state += by),
    call: (self, request: 'read') => self.state + request.length,
  },
});

declare module 'sockvisor' {
  interface Rooms {
    lobby: { type: 'said'; text: string };
    [room: `doc:${string}`]: { type: 'edit'; at: number };
  }
  interface Infos {
    tick: { type: 'tick'; n: number };
  }
  interface Processes {
    counter: typeof counter;
    store: {
      cast: { set: string };
      call: ((request: { get: string }) => string | undefined) | ((request: 'count') => Promise<number>);
    };
  }
}

const codec = json({ in: z.object({ ask: z.string() }), out: z.object({ answer: z.number() }) });
const handler = defineHandler({
  codec,
  async message(conn, message) {
    same<{ ask: string }>()(message);
    conn.send({ answer: 1 });
    conn.send(prepare({ answer: 1 }));
    // @ts-expect-error A typo.
    conn.send({ anwser: 1 });
    // @ts-expect-error The wrong type.
    await conn.request({ answer: 'one' });

    conn.publish('lobby', { type: 'said', text: '' });
    conn.join(`doc:${message.ask}`);
    await conn.app.append(`doc:${message.ask}`, { type: 'edit', at: 1 });
    // @ts-expect-error Another room's message.
    conn.publish('lobby', { type: 'edit', at: 1 });
    // @ts-expect-error No such room.
    conn.join('loby');

    conn.every(1, { type: 'tick', n: 1 });
    // @ts-expect-error Not declared.
    conn.after(1, { type: 'tock' });

    same<number>()(await conn.app.ref('counter').call('read'));
    // @ts-expect-error Its casts are numbers.
    conn.app.ref('counter').cast('one');
    const store = conn.app.ref('store');
    same<number>()(await store.call('count'));
    same<string | undefined>()(await store.call({ get: 'key' }));
    store.cast({ set: 'key' });
    // @ts-expect-error No such request.
    await store.call('size');
    same<unknown>()(await conn.app.ref('undeclared').call('anything'));
  },
  info(_, message) {
    if ('cursor' in message) return same<string>()(message.cursor);
    if (message.type === 'tick') same<number>()(message.n);
    if (message.type === 'down') same<string>()(message.path);
    if (message.type === 'said') same<string>()(message.text);
  },
});

const [door, feed] = [server({ id: 'door', port: 0, handler }), client({ id: 'feed', url: 'ws://a', handler })];
const feeds = pool({ id: 'feeds', size: 1, client: feed });
const app = await start(door);
for (const ref of [app.ref(feed), app.ref(feeds), app.ref(door).connections()[0]!, (await drive(handler)).ref]) {
  ref.send({ answer: 1 });
  // @ts-expect-error A ref is typed as `conn` is.
  ref.send('text');
}
await app.ref(door).swap(handler);
await app.ref('/door').swap(handler);

// Types with no schema, inline.
server({
  id: 'typed',
  port: 0,
  // @ts-expect-error Only numbers go out.
  handler: { codec: json<string, number>(), message: (conn, text) => conn.send(text) },
});

export const middleware: Middleware = (invocation, next) => {
  if (invocation.callback === 'authenticate') same<string | undefined>()(invocation.message.bearer);
  else same<unknown>()(invocation.message);
  return next();
};
