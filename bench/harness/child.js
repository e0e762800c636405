// Every party to a benchmark has a process of its own, whose module's exports are called from outside.
import { fork } from 'node:child_process';

const HOST = new URL('host.js', import.meta.url);
const CALL_TIMEOUT = 120_000;

/**
 * Runs a module in a new process. Returns an object with an async method for each of its exports,
 * for those that host.js adds, and `end()`.
 */
export function child(module, env) {
  // BENCH_NODE_FLAGS is for profiling: try --cpu-prof or --perf-basic-prof.
  const execArgv = ['--expose-gc', ...(process.env.BENCH_NODE_FLAGS?.split(' ') ?? [])];
  const subprocess = fork(HOST, [String(module)], {
    execArgv,
    env: { ...process.env, ...env },
    serialization: 'advanced',
  });
  const calls = new Map();
  let lastId = 0;

  const exited = new Promise((resolve) => subprocess.on('exit', (code, signal) => resolve(signal ?? code)));
  exited.then((status) => calls.forEach((settle) => settle({ error: `its process exited with ${status}` })));
  subprocess.on('message', (answer) => calls.get(answer.id)?.(answer));

  const call = (name, args) =>
    new Promise((resolve, reject) => {
      const id = ++lastId;
      const settle = ({ result, error }) => {
        calls.delete(id);
        clearTimeout(timer);
        if (error) reject(new Error(`${name} of ${module} failed: ${error}`));
        else resolve(result);
      };
      const timer = setTimeout(settle, CALL_TIMEOUT, { error: `no answer within ${CALL_TIMEOUT} ms` });
      calls.set(id, settle);
      subprocess.send({ id, name, args }, (error) => error && settle({ error }));
    });

  async function end() {
    if (subprocess.connected) subprocess.disconnect();
    const timer = setTimeout(() => subprocess.kill('SIGKILL'), 10_000);
    await exited;
    clearTimeout(timer);
  }

  const method =
    (name) =>
    (...args) =>
      call(name, args);
  // Without `then`, or awaiting the object would call it.
  return new Proxy({ end, then: undefined }, { get: (own, name) => (name in own ? own[name] : method(name)) });
}

/** Gives `work` a function like `child`, and ends every process that it started, however it ends itself. */
export async function withChildren(work) {
  const children = [];
  try {
    return await work((module, env) => children[children.push(child(module, env)) - 1]);
  } finally {
    await Promise.all(children.map((each) => each.end()));
  }
}
