// A server whose handler makes the mistake that a peer names. Its arguments are the options of start, as JSON.
import { execFile, execFileSync } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { createReadStream, readFile } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { json, server, start, supervisor, worker } from 'sockvisor';

const { listens, ...options } = JSON.parse(process.argv[2] ?? '{}');
for (const event of listens ?? []) process.on(event, (error) => console.log(`${event} heard ${error.message}`));

const boom = () => {
  throw new Error('planned');
};
const later = async () => (await sleep(1), boom());
const shared = new EventEmitter();
const ticker = setInterval(() => shared.emit('tick'), 5);
const batch = [];
shared.on('tick', () => batch.splice(0).forEach((reject) => reject(new Error('planned'))));
const deeper = () => deeper() + 1;
function spinHere() {
  for (;;);
}

export const MISTAKES = {
  'a forgotten await': () => void later(),
  'forEach(async)': () => [1].forEach(later),
  'a then with no catch': () => void sleep(1).then(boom),
  'a rejection that is no Error': () => void Promise.reject({ why: 'planned' }),
  setTimeout: () => void setTimeout(boom),
  setInterval: () => void setInterval(boom, 1),
  setImmediate: () => void setImmediate(boom),
  nextTick: () => process.nextTick(boom),
  'a timer after an await': async () => (await sleep(1), void setTimeout(boom)),
  'a timer that the callback waits for': () => new Promise(() => setTimeout(boom)),
  "a file's callback": () => readFile(import.meta.filename, boom),
  "a child process's callback": () => void execFile('true', boom),
  'a stream with no error listener': () => void createReadStream('/planned'),
  'a socket with no error listener': () => void connect('/planned'),
  'a request that nobody awaits': (conn) => void conn.request('planned', { match: () => false, timeout: 1 }),
  'a call that nobody awaits': (conn) => void conn.app.ref('job').call('never', { timeout: 1 }),
  'a promise that a shared client rejects': () => void new Promise((_, reject) => batch.push(reject)),
  'a bound listener': (conn) => void shared.on('tick', conn.bind(boom)),
  'a bound async listener': (conn) => void shared.on('tick', conn.bind(later)),
  'a stack overflow': () => void setTimeout(deeper),
};

const OTHERS = {
  echo: (conn) => conn.send('echo'),
  'after the exit': (conn) => (conn.signal.addEventListener('abort', () => setTimeout(boom)), conn.close()),
  'in a cast': (conn) => conn.app.ref('job').cast(),
  'in a room': (conn) => conn.publish('room', 1),
  'an unowned throw': () => void shared.once('tick', boom),
  'an unowned rejection': () => void shared.once('tick', later),
  'two unowned rejections': () =>
    void shared.once('tick', () => ['first', 'second'].forEach((name) => Promise.reject(new Error(name)))),
  spin: spinHere,
  'spin after an await': async () => (await sleep(1), spinHere()),
  'spin in a pattern': function spinHere() {
    /^(a+)+$/.test(`${'a'.repeat(99)}!`);
  },
  'wait in native code': function spinHere() {
    execFileSync('sleep', ['1']);
  },
  stop: (conn) => (clearInterval(ticker), conn.app.stop()),
};

const ws = server({
  id: 'ws',
  port: 0,
  onRequest: (request) => request.on('end', boom).resume(),
  handler: {
    codec: json(),
    authenticate: ({ path, query }) => (query.has('stray') && void later(), { user: 1, id: path.slice(1) }),
    message: (conn, name) => (MISTAKES[name] ?? OTHERS[name])(conn),
  },
});
const job = worker({
  id: 'job',
  name: 'job',
  handler: {
    init: (self) => self.join('room'),
    call: (self) => self.defer(),
    cast: () => void later(),
    info: () => void later(),
  },
});

if (process.argv[1] === import.meta.filename) {
  const app = await start(supervisor({ id: 'app', maxRestarts: 9, children: [job, ws] }), options);
  console.log(app.ref(ws).address().url);
} else {
  clearInterval(ticker);
}
