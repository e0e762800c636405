// The command line, in processes of its own.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { recorder, until } from './app.js';
import { needsProgram, scratch } from './programs.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/src/cli/main.js');
export const needsTerminal = needsProgram('tmux');

/** A process with `lines` and `complaints` recorded from stdout and stderr, and `exited`. It ends with the test. */
export function launch(t, command, args, options) {
  const child = spawn(command, args, options);
  child.lines = recorder();
  child.complaints = recorder();
  createInterface({ input: child.stdout }).on('line', child.lines.push);
  createInterface({ input: child.stderr }).on('line', child.complaints.push);
  child.exited = once(child, 'close').then(([code, signal]) => code ?? signal);
  const output = () => [...child.lines.items, ...child.complaints.items].join('\n');
  /** The first line of stdout that matches. It rejects if the process ends without one. */
  child.said = (pattern) =>
    Promise.race([
      child.lines.find((line) => pattern.test(line)),
      child.exited.then((code) => Promise.reject(new Error(`Exited with ${code} before ${pattern}:\n${output()}`))),
    ]);
  t.after(() => void child.kill('SIGKILL'));
  return child;
}

/** An empty folder to work in, whose apps see no others. */
export function workspace(t, files = {}) {
  const cwd = scratch(t);
  const { PATH, SOCKVISOR_NO_FAST_PATHS } = process.env;
  const env = {
    PATH,
    SOCKVISOR_NO_FAST_PATHS,
    HOME: cwd,
    LANG: 'C.UTF-8',
    PORT: '0',
    SOCKVISOR_DIR: join(cwd, 'consoles'),
  };
  const spawnCli = (args, more) => launch(t, process.execPath, [CLI, ...args], { cwd, env: { ...env, ...more } });

  function write(name, content) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  for (const [name, content] of Object.entries(files)) write(name, content);

  /** Runs a command to its end. */
  async function cli(args, { input = '', env: more } = {}) {
    const child = spawnCli(typeof args === 'string' ? args.split(' ') : args, more);
    child.stdin.on('error', () => {}).end(input);
    const code = await child.exited;
    return { code, out: child.lines.items.join('\n'), err: child.complaints.items.join('\n') };
  }

  /** `sockvisor run`, once it is ready. */
  async function run(...args) {
    const child = spawnCli(['run', ...args]);
    const ready = JSON.parse(await child.said(/"event":"ready"/));
    return Object.assign(child, ready, { url: ready.addresses.at(-1) });
  }

  /** A command in a real pseudo-terminal. When it ends, the screen shows its exit code. */
  function terminal(args) {
    const socket = join(scratch({ after: (remove) => process.once('exit', remove) }), 'tmux');
    // Not run from `cwd`: an earlier hook has removed that by the time the server is killed.
    const tmux = (...rest) => execFileSync('tmux', ['-u', '-S', socket, ...rest], { env, encoding: 'utf8' });
    const line = `trap : INT; '${process.execPath}' '${CLI}' ${args}; echo "exit code $?"; cat`;
    tmux('-f', '/dev/null', 'new-session', '-d', '-c', cwd, '-x', '160', '-y', '200', 'sh', '-c', line);
    let dropped = false;
    function drop() {
      if (!dropped) tmux('kill-server');
      dropped = true;
    }
    t.after(drop);
    const screen = () => tmux('capture-pane', '-p', '-J', '-S', '-2000');
    return {
      screen,
      keys: (...keys) => tmux('send-keys', ...keys),
      type: (text) => tmux('send-keys', '-l', '--', text),
      enter: (text) => tmux('send-keys', '-l', '--', `${text}\r`),
      drop,
      shows: (pattern) =>
        until(() => pattern.exec(screen())).catch(() =>
          Promise.reject(new Error(`No ${pattern} in:\n${screen().trim()}`)),
        ),
    };
  }

  const json = async (args) => JSON.parse((await cli(`${args} --json`)).out);
  return { cwd, env, write, cli, json, run, spawn: spawnCli, terminal };
}

/** An app in TypeScript whose server answers with its handler's greeting, and a count. */
export const GREETER = {
  'app.ts': `
    import { server, supervisor, worker } from 'sockvisor';
    import handler from './handler.js';
    export default supervisor({ id: 'app', children: [
      server({ id: 'ws', name: 'greeter', port: 0, handler }),
      worker({ id: 'job', handler: { call: (_, request: unknown) => request } }),
    ] });`,
  'handler.ts': `
    import { defineHandler } from 'sockvisor';
    import { greeting } from './lib/words.js';
    export default defineHandler({
      version: 1,
      authenticate: ({ query }) => ({ user: query.get('user') ?? 'nobody' }),
      init: (): { count: number } => ({ count: 0 }),
      message: (conn) => conn.send(greeting + ' ' + ++conn.state.count),
    });`,
  'lib/words.ts': `export const greeting: string = 'hello';`,
  'v2.ts': `export default { version: 2, message: (conn: any) => conn.send('two ' + ++conn.state.count) };`,
};
