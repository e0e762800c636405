// A sockvisor server, or a crowd of workers, that is joined, swapped, traced and stopped from outside.
import { setImmediate } from 'node:timers/promises';
import { dynamicSupervisor, server, start, worker } from '../../dist/src/index.js';
import { messageOf } from '../load/frames.js';

const handlerOf = (busy) => ({
  init: (self) => (selves.push(self), { seen: 0 }),
  migrate: (state) => ({ ...state }),
  ...(busy !== undefined && {
    message: busy ? (conn, text) => setImmediate().then(() => conn.send(text)) : (conn, text) => conn.send(text),
  }),
});

let app, busy, untrace;
let workers = [];
let selves = [];

/** Microseconds of CPU and milliseconds of time. */
async function cost(work) {
  const [cpu, began] = [process.cpuUsage(), performance.now()];
  await work();
  const { user, system } = process.cpuUsage(cpu);
  return { cpu: user + system, ms: performance.now() - began };
}

/** With `busy`, each message keeps its connection's mailbox for a turn of the event loop. */
export async function listen(options = {}) {
  busy = options.busy ?? false;
  app = await start(server({ id: 'it', port: 0, handler: handlerOf(busy), ...options.spec }), { logger: false });
  return { port: app.ref('/it').address().port, dialect: 'plain' };
}

export async function supervise() {
  busy = undefined;
  app = await start(dynamicSupervisor({ id: 'it' }), { logger: false });
}

export const startWorkers = (count) =>
  cost(async () => {
    const [ref, handler] = [app.ref('/it'), handlerOf()];
    for (let n = 0; n < count; n++) workers.push(await ref.startChild(worker({ id: `${n}`, handler })));
  });

export const stopWorkers = () =>
  cost(async () => {
    selves = [];
    for (const { id } of workers.splice(0)) await app.ref('/it').terminateChild(id);
  });

const targets = () => (workers.length > 0 ? workers : [app.ref('/it')]);

export const join = () => cost(() => selves.forEach((self) => self.join('all')));

export const swap = () =>
  cost(async () => {
    const handler = handlerOf(busy);
    for (const ref of targets()) await ref.swap(handler);
  });

export const broadcast = () => cost(() => (app.publish('all', messageOf(64)), setImmediate()));

export function stop() {
  [workers, selves] = [[], []];
  return cost(() => app.stop());
}

export function trace(on) {
  untrace?.();
  untrace = on
    ? app
        .ref('/it')
        .connections()[0]
        .trace(() => {})
    : undefined;
}
