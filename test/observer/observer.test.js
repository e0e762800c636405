import assert from 'node:assert/strict';
import { request } from 'node:http';
import test from 'node:test';
import { browser, needsChromium } from '../support/browser.js';
import { GREETER, workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';

async function observed(t) {
  const space = workspace(t, GREETER);
  const app = await space.run('app.ts');
  return { ...space, app, url: await space.spawn(['observe']).said(/^http:\/\/127\.0\.0\.1:/) };
}

const statusOf = (url, options = {}) =>
  new Promise((resolve, reject) => {
    request(url, options, (response) => resolve(response.resume().statusCode))
      .on('error', reject)
      .end();
  });

test('the observer wants its token, its own host and origin, and GET', async (t) => {
  const { url } = await observed(t);
  const { origin, search, port } = new URL(url);
  assert.equal(await statusOf(url), 200);
  for (const path of ['/', '/snapshot', '/trace', '/snapshot?token=wrong']) {
    assert.equal(await statusOf(origin + path), 403);
  }
  assert.equal(await statusOf(url, { headers: { host: `rebound.example:${port}` } }), 403);
  assert.equal(await statusOf(url, { headers: { origin: 'http://other.example' } }), 403);
  assert.equal(await statusOf(`${origin}/snapshot${search}`, { method: 'POST' }), 405);
  assert.equal(await statusOf(`${origin}/trace${search}&target=nobody`), 503);
});

test(
  "the page shows the live tree, a statechart and a trace, and a peer's markup as text",
  needsChromium,
  async (t) => {
    const { app, url, cli, run } = await observed(t);
    const page = await (await browser(t)).newPage();
    const [errors, origins] = [[], new Set()];
    page.on('pageerror', (error) => errors.push(error));
    page.on('request', (each) => origins.add(new URL(each.url()).origin));
    await page.goto(url);

    const markup = '<img src=x onerror=alert(1)>';
    await Promise.all(Array.from({ length: 30 }, () => connect(t, app.url)));
    const peer = await connect(t, `${app.url}?user=${encodeURIComponent(markup)}`);
    await page.getByText('and 21 open').waitFor();
    assert.equal(await page.textContent('#connections'), '31');
    await page.fill('#find', 'onerror');
    const tracing = page.waitForResponse(/\/trace\?/);
    await page.locator('#tree button', { hasText: markup }).click();
    await tracing;
    await peer.ask(markup);
    await page.locator('#trace li', { hasText: `in    text 28 B ${markup}` }).waitFor();
    await page.locator('#status dd', { hasText: '{"count":1}' }).waitFor();
    assert.equal(await page.textContent('.state.lit'), 'open');
    assert.equal(await page.locator('img').count(), 0);

    await cli('kill job');
    await page.locator('[data-path="/app/job"]', { hasText: '↻ 1' }).waitFor();
    app.kill();
    await page.getByText('not reachable').waitFor();
    await run('app.ts');
    await page.getByText('live', { exact: true }).waitFor();
    assert.deepEqual([errors, [...origins]], [[], [new URL(url).origin]]);
  },
);
