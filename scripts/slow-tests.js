/** The files that `npm test` leaves to `npm run test:all`. Each takes about 20 seconds or more. */
export const SLOW = [
  'app/strays',
  'cluster/delivery',
  'cluster/global',
  'cluster/redis-failover',
  'loader/sharing',
  'nodes/failures',
  'nodes/reload',
  'nodes/swap',
  'observer/trouble',
  'package/examples',
  'package/install',
  'package/runtimes',
  'package/types',
  'soak/short',
  'stress/interleaving',
  'testing/runners',
  'wire/link/matrix',
].map((name) => `test/${name}.test.js`);

/** These spend their time on other programs, so only `npm run soak:tests` repeats them with the fast paths off. */
export const NOT_REPEATED =
  /^test\/(cli|cluster|console|http|loader|observer|package|supervisors)\/|^test\/(nodes\/run|rooms\/(store-contract|journal-nodes))\./;
