/** The files that `npm test` leaves to `npm run test:all`. Each takes about 20 seconds or more. */
export const SLOW = [
  'app/strays',
  'base/fence',
  'cluster/delivery',
  'cluster/global',
  'cluster/redis-failover',
  'loader/sharing',
  'nodes/failures',
  'nodes/reload',
  'nodes/run',
  'nodes/swap',
  'observer/trouble',
  'package/examples',
  'package/install',
  'package/runtimes',
  'package/types',
  'rooms/journal-simulation',
  'testing/runners',
  'wire/link/matrix',
].map((name) => `test/${name}.test.js`);

/** These do not fit in CI's time, and are left to `npm run soak:tests`. */
export const SOAK = ['test/soak/short.test.js', 'test/stress/interleaving.test.js'];

/** The quick files that `npm run test:all` repeats with the fast paths off. `npm run soak:tests` repeats every file. */
export const REPEATED =
  /^test\/(actor|conformance|connection|handler|process|server|supervision|testing|wire|ws)\/|^test\/client\/(dialling|sending)/;
