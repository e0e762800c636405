import assert from 'node:assert/strict';
import test from 'node:test';
import { chat } from 'sockvisor/supervisors/chat';
import { relay } from 'sockvisor/supervisors/relay';
import { assertHas, boot } from '../support/app.js';
import { browser, needsChromium } from '../support/browser.js';
import { connect, refusal, upstream } from '../support/peers.js';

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
