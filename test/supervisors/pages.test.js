import assert from 'node:assert/strict';
import test from 'node:test';
import { chat } from 'sockvisor/supervisors/chat';
import { relay } from 'sockvisor/supervisors/relay';
import { assertHas, boot } from '../support/app.js';
import { browser, needsChromium } from '../support/browser.js';
import { connect, refusal, upstream } from '../support/peers.js';
import { tcpRelay } from '../support/relay.js';

const MARKUP = '<img src=x onerror=alert(1)><b>hi</b>';
const pageOf = (app, name) => app.ref(name).address().url.replace('ws', 'http');

test('two people chat in Chromium, and markup stays text', needsChromium, async (t) => {
  const { app } = await boot(t, chat({ port: 0 }));
  const chromium = await browser(t);
  const [ann, bob] = [await chromium.newPage(), await chromium.newPage()];
  for (const page of [ann, bob]) {
    await page.goto(pageOf(app, 'chat'));
    await page.getByText('joined').first().waitFor();
  }
  await ann.fill('#name', 'ann');
  await ann.press('#name', 'Enter');
  await bob.getByText('ann joined').waitFor();
  await ann.fill('#text', MARKUP);
  await ann.press('#text', 'Enter');
  assert.equal(await bob.textContent('.said .text'), MARKUP);
  assert.equal(await bob.textContent('.said .user'), 'ann');
  assert.equal(await bob.locator('#messages img, #messages b').count(), 0);
});

test('chat keeps rooms apart, and holds its peers to its limits', async (t) => {
  const { app } = await boot(t, chat({ port: 0 }));
  const { url } = app.ref('chat').address();
  assert.equal((await refusal(`${url}?name=<b>`)).status, 400);
  const [ann, bob] = [await connect(t, `${url}?name=ann`), await connect(t, `${url}?name=bob`)];
  await Promise.all([ann.messages.next(), bob.messages.next()]);
  const ask = async (peer, command) => JSON.parse(await peer.ask(JSON.stringify(command)));
  await ask(ann, { type: 'join', room: 'a' });
  assertHas(await ask(ann, { type: 'say', room: 'a', text: 'hi' }), { type: 'said', user: 'ann', text: 'hi' });
  assertHas(await ask(bob, { type: 'say', room: 'a', text: 'hi' }), { code: 'not_joined' });
  assertHas(await ask(ann, { type: 'say', room: 'a', text: 'x'.repeat(2001) }), { code: 'bad_text' });
  assertHas(JSON.parse(await bob.ask('{')), { code: 'bad_message' });
  for (let n = 0; n < 20; n++) await ask(bob, { type: 'join', room: `r${n}` });
  assertHas(await ask(bob, { type: 'join', room: 'a' }), { code: 'too_many_rooms' });
  for (let n = 0; n < 100; n++) bob.send('{}');
  assert.equal((await bob.closed).code, 1008);
});

test("the relay's page stays connected while the feed is killed and swapped", needsChromium, async (t) => {
  const { url, peers } = await upstream(t);
  const { app } = await boot(t, relay({ port: 0, upstream: url }));
  const page = await (await browser(t)).newPage();
  await page.goto(pageOf(app, 'fanout'));
  await page.waitForSelector('#link[data-state=connected]');
  (await peers.next()).send(MARKUP);
  assert.equal(await page.textContent('#messages .text'), MARKUP);
  await app.ref('feed').kill();
  const next = await peers.next();
  await app.ref('feed').swap({ message: (conn, text) => conn.publish('feed', text.toUpperCase()) });
  next.send('swapped');
  await page.getByText('SWAPPED', { exact: true }).waitFor();
  assert.equal(await page.textContent('#reconnects'), '0');
});

test(
  'the chat page has history and members, and loses and doubles nothing when its link is cut',
  needsChromium,
  async (t) => {
    const { app } = await boot(t, chat({ port: 0 }));
    const { url, port } = app.ref('chat').address();
    const ann = await connect(t, `${url}?name=ann`);
    const say = async (...texts) => {
      for (const text of texts) ann.send(JSON.stringify({ type: 'say', room: 'lobby', text }));
      await ann.messages.find((message) => JSON.parse(message).text === texts.at(-1));
    };
    ann.send('{"type":"join","room":"lobby"}');
    await say('1', '2');

    const relayed = await tcpRelay(t, port);
    const page = await (await browser(t)).newPage();
    const shown = async (last) => (
      await page.locator('.said .text').getByText(last, { exact: true }).waitFor(),
      page.locator('.said .text').allTextContents()
    );
    await page.goto(`http://127.0.0.1:${relayed.port}/`);
    assert.deepEqual(await shown('2'), ['1', '2']);
    await page.locator('#members').getByText('ann').waitFor();
    await say('3');
    await shown('3');

    // The server goes on writing to a link that delivers nothing.
    for (const link of relayed.links.items) link.discard();
    await say('4', '5');
    for (const link of [...relayed.links.items]) link.reset();
    await say('6');
    await shown('6');
    await say('7');
    assert.deepEqual(await shown('7'), ['1', '2', '3', '4', '5', '6', '7']);
    assert.equal(await page.getByText('may be missing').count(), 0);
    // A peer of the first protocol hears only what it always did.
    assert.deepEqual([...new Set(ann.messages.items.map((message) => JSON.parse(message).type))].sort(), [
      'joined',
      'left',
      'said',
      'welcome',
    ]);
    ann.close();
    await page.locator('#members').getByText('ann').waitFor({ state: 'detached' });
    assert.equal(await page.textContent('#count'), '1');
  },
);
