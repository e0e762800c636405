// Compiled, never run. Each `same` fails to compile if a type is inferred otherwise, or as `any`.
import {
  actor,
  binary,
  client,
  defineHandler,
  dynamicSupervisor,
  json,
  pool,
  refuse,
  server,
  start,
  text,
  worker,
  type Codec,
  type ErrorCode,
  type Self,
  SockvisorError,
} from 'sockvisor';
import { drive } from 'sockvisor/testing';
import * as v from 'valibot';
import { createMachine } from 'xstate';
import { z } from 'zod';

type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function same<Expected>(): <Actual>(
  value: Actual,
  ...differs: Equal<Actual, Expected> extends true ? [] : [never]
) => void;

const handler = defineHandler({
  codec: json(z.object({ text: z.string() })),
  authenticate: async ({ bearer }) => (bearer ? { user: 1, data: { admin: true } } : refuse(401)),
  init: async (conn) => ({ said: 0, admin: conn.data.admin }),
  message(conn, message) {
    same<{ text: string }>()(message);
    same<{ said: number; admin: boolean }>()(conn.state);
    same<{ admin: boolean }>()(conn.data);
  },
  call: (conn, request: 'said') => conn.state[request],
});

defineHandler({ message: (_, data) => same<string | Buffer>()(data) });
defineHandler({ codec: text(), message: (_, data) => same<string>()(data) });
defineHandler({ codec: binary(), message: (_, data) => same<Buffer>()(data) });
defineHandler({ codec: json(), message: (_, data) => same<unknown>()(data) });
defineHandler({ codec: json(v.array(v.number())), message: (_, data) => same<number[]>()(data) });
// @ts-expect-error There is no state until init has returned.
defineHandler({ init: (conn) => conn.state });
// @ts-expect-error A misspelt callback.
defineHandler({ mesage() {} });
// @ts-expect-error A misspelt option.
server({ id: 'x', prot: 1, handler });

const chat = server({ id: 'chat', port: 0, handler });
const feed = client({
  id: 'feed',
  url: 'ws://x',
  input: { key: 1 },
  handler: { codec: text(), open: (conn) => same<number>()(conn.input.key) },
});
const many = pool({ id: 'many', size: 2, client: feed });
const counter = worker({
  id: 'n',
  handler: { init: () => 0, cast: (self, n: number) => (self.state += n), call: (self) => self.state },
});
const machine = actor({ id: 'm', logic: createMachine({ context: { n: 1 } }) });

const app = await start(dynamicSupervisor({ id: 'app' }));
same<number>()(await app.ref(counter).call(null));
same<number>()(await (await app.ref('/app').startChild(counter)).getState());
same<string>()(await app.ref(feed).request('x'));
same<string>()(await app.ref(many).checkout((member) => member.request('x')));
same<number>()(await app.ref(chat).connections()[0]?.call('said'));
same<number>()((await app.ref(machine).getState()).n);
await app.ref(chat).swap(handler);
await app.ref('chat').swap({ init: () => ({ n: 1 }), message: (conn) => same<number>()(conn.state.n) });
// @ts-expect-error The cast takes a number.
app.ref(counter).cast('1');
// @ts-expect-error A worker has no socket.
app.ref(counter).send('x');

same<number>()((await drive(handler)).state.said);
same<number>()((await drive({ init: () => 1 }, { as: 'worker' })).state);
same<ErrorCode>()(new SockvisorError('TIMEOUT', '').code);

// A client's `tls` may be a function, and can still be read and passed on as Node's options.
const secured = client({ id: 'secured', url: 'wss://feed.example', tls: async () => ({ ca: 'pem' }), handler: {} });
export const securedTls: import('node:tls').ConnectionOptions | undefined = secured.tls;
export const securedCa = secured.tls?.ca;
// @ts-expect-error The function must give options.
client({ id: 'secured', url: 'wss://feed.example', tls: () => 5, handler: {} });

// A program that declares nothing may send, publish and schedule anything, also from generic code.
export function relay<Room extends string, Data>(self: Self, room: Room, data: Data): number {
  self.after(1, data);
  self.join(room);
  return self.publish(room, data) + self.app.publish(String(room), undefined);
}
defineHandler({
  codec: { encode: (value: { n: number }) => String(value.n), decode: String },
  message: (conn) => conn.send('anything'),
  info: (_, message) => same<unknown>()(message),
});
same<Codec<{ n: number }>>()(json(z.object({ n: z.number() })));
same<Codec<unknown>>()(json.call(undefined, z.string().pipe(z.string())));
same<Codec<number>>()(json(z.string().transform(Number)));
export const forJson: Parameters<typeof json> = [z.string()];
