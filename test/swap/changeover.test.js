import assert from 'node:assert/strict';
import test from 'node:test';
import { Changeover } from '../../dist/src/swap/changeover.js';
import { Mailbox } from '../../dist/src/process/mailbox.js';
import { gate } from '../support/app.js';

test('a process that was busy when a swap began serves on while another node takes long', async () => {
  const [callback, otherNode, served] = [gate(), gate(), gate()];
  const mailbox = new Mailbox({ crashed: assert.ifError });
  const member = { mailbox, handler: 'old', prepareSwap: (handler) => () => (member.handler = handler) };
  const waits = [otherNode];
  const accord = { meet: () => waits.pop(), vote() {} };
  mailbox.offer({ run: () => callback });
  const swapped = new Changeover({}, [member], () => 'new', accord).run(60_000, () => {});
  mailbox.post({ run: () => served.open(member.handler) });
  callback.open();
  assert.equal(await served, 'old');
  otherNode.open();
  await swapped;
  assert.equal(member.handler, 'new');
});
