// The other side of child.js.
import { setTimeout as sleep } from 'node:timers/promises';

const gauges = {
  /** Microseconds of CPU so far: user and system, on all threads. */
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },

  /** Resident bytes, once the garbage is collected and its pages are returned. */
  async rss() {
    for (let i = 0; i < 3; i++) {
      globalThis.gc();
      await sleep(50);
    }
    return process.memoryUsage.rss();
  },
};

const loaded = import(process.argv[2]);

process.on('disconnect', () => process.exit());
process.on('message', async ({ id, name, args }) => {
  try {
    process.send({ id, result: await ((await loaded)[name] ?? gauges[name])(...args) });
  } catch (error) {
    process.send({ id, error: error.stack });
  }
});
