// A thread that notices when the event loop stops turning, and asks the main thread who is running. V8 serves the
// inspector from an interrupt, so the answer comes while the code is still spinning.
import { randomUUID } from 'node:crypto';
import { isMainThread, Worker } from 'node:worker_threads';
import { stderr } from '../base/output.js';
import { currentOwner } from '../base/owners.js';

/** As text, so that it survives a bundler. It counts looks, not time, so a host that was paused is no stall. */
const THREAD = String.raw`
const { writeSync } = require('node:fs');
const { Session } = require('node:inspector');
const { beats, look, stallAfter, expression, fd, primary } = require('node:worker_threads').workerData;
const clean = (line) => line.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, '?').slice(0, 500);
function say(...lines) {
  try {
    writeSync(fd, (primary ? JSON.stringify({ stall: lines.map(clean) }) : lines.map(clean).join('\n')) + '\n');
  } catch {}
}
function ask() {
  const blocked = (primary ? '' : 'sockvisor: ') + 'the event loop has been blocked for over ' + stallAfter + ' ms';
  if (!expression) return say(blocked + ". Node's permission model does not let sockvisor find out by what.");
  const native = setTimeout(say, 500, blocked + ' in native code.' + (primary ? '' : ' The culprit is named when that returns.'));
  const session = new Session();
  session.connectToMainThread();
  session.post('Runtime.evaluate', { expression, returnByValue: true, silent: true }, (error, answer) => {
    clearTimeout(native);
    // While it is connected, Node's exit waits for it.
    session.disconnect();
    const { path, stack = '' } = answer?.result?.value ?? {};
    // Below the heading lie the frames of the question itself.
    const frames = stack.split('\n').slice(2);
    say(blocked + (path ? ', now by ' + path : ', now by code with no known owner') + '. Move that work to a worker thread.', ...frames);
  });
}
let [seen, still, orphaned] = [0, 0, 0];
setInterval(() => {
  const beat = Atomics.load(beats, 0);
  still = beat === seen ? still + 1 : 0;
  seen = beat;
  if (still === Math.ceil(stallAfter / look) + 1) ask();
  if (primary && process.ppid !== primary.pid && (orphaned += look) > primary.grace) process.kill(process.pid, 'SIGKILL');
}, look);
`;

type Stalled = (path: string | undefined) => void;

function whoRuns(stalled: Stalled | undefined): { path: string | undefined; stack: string | undefined } {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 30);
  const trace: { stack?: string } = {};
  Error.captureStackTrace(trace, whoRuns);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  const path = currentOwner()?.path;
  stalled?.(path);
  return { path, stack: trace.stack };
}

/** A node's primary. It gets the reports as JSON lines on `fd`, and the node is killed `grace` after it has gone. */
export interface StallReader {
  readonly pid: number;
  readonly fd: number;
  readonly grace: number;
}

/** Reports each stall of `stallAfter` to a primary, or else to stderr and a function. Returns the function that ends the watch. */
export function watchForStalls(
  stallAfter: number,
  failed: (error: unknown) => void,
  hearer?: StallReader | Stalled,
): () => void {
  const [stalled, primary] = typeof hearer === 'function' ? [hearer, undefined] : [undefined, hearer];
  const look = Math.max(1, Math.min(250, Math.floor(stallAfter / 8)));
  const beats = new Int32Array(new SharedArrayBuffer(4));
  const name = `sockvisor.stall.${randomUUID()}`;
  const workerData = {
    beats,
    look,
    stallAfter,
    // Under the permission model the main thread has no inspector, and connecting to it aborts the program.
    expression: 'permission' in process ? undefined : `globalThis[Symbol.for('${name}')]()`,
    fd: primary?.fd ?? stderr.descriptor,
    primary,
  };
  try {
    if (!isMainThread) throw new Error('the app is not on the main thread');
    // With none of the program's flags, which may load code or open a debugger's port.
    const thread = new Worker(THREAD, { eval: true, execArgv: [], env: {}, workerData }).on('error', failed);
    const beating = setInterval(() => Atomics.add(beats, 0, 1), look).unref();
    thread.unref();
    Object.defineProperty(globalThis, Symbol.for(name), {
      value: whoRuns.bind(undefined, stalled),
      configurable: true,
    });
    return () => {
      clearInterval(beating);
      Reflect.deleteProperty(globalThis, Symbol.for(name));
      void thread.terminate();
    };
  } catch (error) {
    failed(error);
    return () => {};
  }
}
