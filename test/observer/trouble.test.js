import assert from 'node:assert/strict';
import test from 'node:test';
import { mergeTroubles, Troubles } from '../../dist/src/app/troubles.js';
import { assertHas, until } from '../support/app.js';
import { browser, needsChromium } from '../support/browser.js';
import { workspace } from '../support/cli.js';
import { connect, freePort } from '../support/peers.js';
import { needsProgram } from '../support/programs.js';
import { redisServer } from '../support/redis.js';

const MARKUP = '<img src=x onerror=alert(1)>';
const APP = `
  import { journal, server, supervisor, worker } from 'sockvisor';
  const handler = {
    authenticate: ({ query }) => ({ user: query.get('user') ?? 'nobody' }),
    open(conn) {
      conn.join(conn.user);
      if (conn.user === 'keeper') return conn.app.append('kept', 'one').then(() => conn.follow('kept'));
    },
    message(conn, text) {
      if (text === 'hang') return new Promise(() => {});
      if (text === 'spin') for (const end = Date.now() + 900; Date.now() < end; );
      if (text.startsWith('order')) throw new RangeError('No ' + text + ' at https://shop.example/?token=hush');
      if (text.startsWith('<')) throw new Error(text);
      conn.send(String(process.pid));
    },
  };
  export default supervisor({ id: 'app', children: [
    journal({ id: 'journal', rooms: ['kept'] }),
    supervisor({ id: 'front', children: [server({ id: 'ws', port: 0, shutdown: 50, handler })] }),
    worker({ id: 'job', handler: {} }),
  ] });`;

async function observed(t, flags, source = APP) {
  const space = workspace(t, { 'app.js': source });
  const app = await space.run('app.js', ...flags);
  const url = await space.spawn(['observe']).said(/^http:/);
  const as = (user) => connect(t, `${app.url}?user=${encodeURIComponent(user)}`);
  async function crash(text, user = 'ann') {
    const peer = await as(user);
    peer.send(text);
    await peer.closed;
  }
  const read = async (path, query = '') => (await fetch(url.replace('/?', `/${path}?${query}&`))).json();
  return { ...space, app, url, as, crash, read };
}

test('the page says what is wrong, and where', needsChromium, async (t) => {
  const { url, as, crash, cli } = await observed(t, ['--stall-after', '400']);
  const page = await (await browser(t)).newPage({ viewport: { width: 375, height: 700 } });
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  await page.goto(url);
  await shows('#verdict', 'No crashes');

  const [hanging, spinning] = [await as('hanging'), await as('spinning'), await as('keeper'), await as(MARKUP)];
  for (const text of ['hang', 'a', 'b']) hanging.send(text);
  for (const text of ['order 17', 'order 4', MARKUP]) await crash(text);
  await Promise.all([cli('kill job'), spinning.ask('spin')]);
  await shows('#verdict', '3 recent crashes of 2 kinds, 1 restart');
  const group = page.locator('#crashes details', { hasText: 'RangeError: No order 4' });
  await group.locator('summary').click();
  assert.match(
    await group.innerText(),
    /^2×[^]*\/app\/front\/ws\/[^]*ann\s+last message\s+order 4\n[^]*at .*message .*app\.js/,
  );
  await shows('#crashes summary', MARKUP);
  await shows('#alerts li', 'blocked the event loop 1 time');
  await shows('#alerts li', /in one callback .* 2 messages waiting/);
  for (const path of ['/app', '/app/front', '/app/front/ws'])
    await shows(`[data-path="${path}"]`, /3 crashes\s*2 stalls/);
  assert.equal(await page.textContent('[data-path="/app/job"] .marks'), '1 restart');
  assert.equal(await page.locator('[data-path="/app/journal"] .badge').count(), 0);

  await shows('#rooms tr', /kept\s*1 entry\s*1\s*1\s*0/);
  await shows('#rooms tr', MARKUP);
  await shows('#nodes tr', /up.*MiB.*MiB.*\d+ m?s/);
  await page.click('[data-sort="mailbox"]');
  await shows('#loads tbody tr:first-child', 'hanging');
  await page.fill('#find', 'onerror');
  await page.locator('#loads tbody tr:only-child', { hasText: MARKUP }).locator('button').click();
  await shows('#status dd', /^0 in, 0 out$/);
  await shows('#connections-chart .time', /^\d\d:\d\d:\d\d$/);

  assert.ok((await page.locator('.state.lit text').boundingBox()).height >= 12, 'the statechart is not shrunk');
  assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 375);
  assert.equal(await group.getAttribute('open'), '');
  assert.doesNotMatch(await page.content(), /hush|<img/);
  assert.deepEqual(errors, []);
});

test("under --nodes, one error's crashes are one group, each node has its vitals, and a node's death is listed", async (t) => {
  const { as, crash, read } = await observed(t, ['--nodes', '2']);
  for (const n of [1, 2, 3, 4]) await crash(`order ${n}`);
  const { troubles, vitals } = await read('snapshot');
  assertHas(troubles, {
    total: 4,
    crashes: [{ count: 4, lastMessage: 'order 4' }],
    marks: [{ crashes: 2 }, { crashes: 2 }],
  });
  assert.deepEqual(vitals.map(({ pid }) => pid).sort(), (await read('nodes')).map(({ pid }) => pid).sort());

  const [peer] = [await as('wanted'), await as('other'), await as('wanted too')];
  assert.deepEqual((await read('connections', 'find=want')).map(({ user }) => user).sort(), ['wanted', 'wanted too']);
  process.kill(Number(await peer.ask('pid')), 'SIGKILL');
  await until(async () =>
    (await read('snapshot')).troubles.crashes.some(({ error }) => /Node down.*SIGKILL/.test(error)),
  );
});

test('what is kept of crashes is bounded, and forgotten after a quiet quarter of an hour', (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  const troubles = new Troubles();
  for (let n = 0; n < 600; n++) {
    troubles.crashed('/a', Object.assign(new Error('no'), { stack: `Error: no\n    at site${n}` }), {
      lastMessage: 'm'.repeat(10_000),
    });
    troubles.mark(`/a/${n}`, 'crashes');
  }
  const hostile = new Proxy({}, { get: assert.fail, getPrototypeOf: assert.fail, ownKeys: assert.fail });
  troubles.crashed('/a', hostile);
  const { crashes, marks } = troubles.report();
  assert.deepEqual(
    [crashes.length, marks.length, mergeTroubles([troubles.report(), troubles.report()]).crashes[0].count],
    [50, 500, 2],
  );
  assert.ok(crashes[1].lastMessage.length < 600);
  t.mock.timers.tick(15 * 60_000 + 1);
  troubles.crashed('/a', hostile);
  assertHas(troubles.report(), { total: 602, crashes: [{ count: 1 }], marks: [] });
});

test("a peer's text can neither crowd out other crashes nor pass for a frame", () => {
  const troubles = new Troubles();
  troubles.crashed('/db', new Error('No database'));
  for (let n = 1; n <= 60; n++) troubles.crashed('/ws', new Error(`Unknown ${'x'.repeat(n)}\n    at forged (pay.js)`));
  const { crashes } = troubles.report();
  assert.deepEqual(
    crashes.map(({ count }) => count),
    [55, 1, 1, 1, 1, 1, 1],
  );
  assert.match(crashes[0].frames[0], /trouble\.test\.js/);
});

test('a failing child shows however far down its list, a finished one does not, and a late stray marks its server', async (t) => {
  const source = `
    import { client, server, supervisor, worker } from 'sockvisor';
    const late = { message: (conn) => conn.close(), close: () => void setTimeout(() => { throw new Error('late'); }, 50) };
    export default supervisor({ id: 'app', children: [
      ...Array.from({ length: 12 }, (_, n) => worker({ id: 'w' + n, handler: {} })),
      worker({ id: 'once', restart: 'transient', handler: { init: (self) => void self.after(0, 'end'), info: (self) => self.stop() } }),
      client({ id: 'feed', url: 'ws://127.0.0.1:${await freePort()}', handler: {} }),
      server({ id: 'ws', port: 0, handler: late }),
    ] });`;
  const { crash, read } = await observed(t, [], source);
  await crash('bye');
  await until(async () => (await read('snapshot')).troubles.total === 1);
  const { troubles, vitals, tree } = await read('snapshot');
  assert.equal(tree.children.find(({ id }) => id === 'once').phase, 'stopped');
  assertHas(vitals, [{ down: [{ path: '/app/feed' }] }]);
  assertHas(
    troubles.marks.find(({ crashes }) => crashes > 0),
    { path: '/app/ws' },
  );
  assertHas(
    troubles.marks.find(({ redials }) => redials > 0),
    { path: '/app/feed' },
  );
});

test(
  'the page names a journal whose store refuses messages',
  { ...needsChromium, ...needsProgram('redis-server') },
  async (t) => {
    const { url: broker } = await redisServer(t, ['maxmemory 1']);
    const { url, as } = await observed(
      t,
      ['--broker', broker],
      APP.replace('conn.send(String(process.pid))', "conn.publish('kept', text)"),
    );
    const page = await (await browser(t)).newPage();
    await page.goto(url);
    (await as('ann')).send('lost');
    await page.getByText(/\/app\/journal is failing/).waitFor();
  },
);
