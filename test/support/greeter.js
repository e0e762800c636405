import assert from 'node:assert/strict';
import { GREETER, workspace } from './cli.js';
import { connect } from './peers.js';

/** The greeter app under `sockvisor run`, with a peer that it has greeted once. */
export async function greeter(t, files, ...flags) {
  const space = workspace(t, { ...GREETER, ...files });
  const app = await space.run('app.ts', ...flags);
  const peer = await connect(t, app.url);
  assert.equal(await peer.ask('hi'), 'hello 1');
  return { ...space, app, peer };
}

/** The greeter app, with a peer and a terminal at its prompt. */
export async function attached(t) {
  const space = workspace(t, GREETER);
  const app = await space.run('app.ts');
  const terminal = space.terminal('attach');
  await terminal.shows(/app>/);
  return { ...space, open: space.terminal, app, terminal, peer: await connect(t, app.url) };
}
