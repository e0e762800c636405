// What other languages' serializers write. visible.test.js has the way through each broker.
import assert from 'node:assert/strict';
import test from 'node:test';
import { listenOutside } from '../../dist/src/cluster/outside.js';

/** The message that is delivered, or the warning. */
function outcomeOf(text) {
  let [hear, outcome] = [];
  const refusals = { warn: (detail) => (outcome = detail) };
  const bus = { counts: {}, refusals, publishChannel: 'p', listenRaw: (_, listener) => (hear = listener) };
  listenOutside(bus, ({ to, name, data }) => (outcome = [to, name, data]));
  try {
    hear(Buffer.from(text));
  } catch {
    assert.equal(typeof outcome, 'string');
  }
  return outcome;
}

const fromGo = (fields) => JSON.stringify({ room: '', user: '', data: '', base64: '', except: '', ...fields });

test('the empty strings that Go writes for unused fields count as left out', () => {
  for (const [fields, message] of [
    [{ room: 'lobby', data: 'hi' }, ['room', 'lobby', 'hi']],
    [{ user: '42', data: { n: 1 } }, ['user', '42', { n: 1 }]],
    [{ user: 0, base64: 'AP8=' }, ['user', '0', Buffer.from([0, 255])]],
    [{ room: 'lobby', data: null, base64: 'AP8=' }, ['room', 'lobby', Buffer.from([0, 255])]],
    [{ room: 'lobby' }, ['room', 'lobby', '']],
  ]) {
    assert.deepEqual(outcomeOf(fromGo(fields)), message);
  }
  assert.match(outcomeOf(fromGo({ data: 'hi' })), /exactly one of room and user/);
});

test('an empty string that stands alone is meant', () => {
  assert.deepEqual(outcomeOf('{"room":"","data":""}'), ['room', '', '']);
  assert.deepEqual(outcomeOf('{"room":null,"user":"","base64":""}'), ['user', '', Buffer.alloc(0)]);
});

test("Python's NaN and Infinity are refused by name, and only outside a string", () => {
  for (const number of ['NaN', 'Infinity', '-Infinity']) {
    assert.match(outcomeOf(`{"room": "lobby", "data": {"price": ${number}}}`), /has NaN or Infinity.*write null/);
    assert.deepEqual(outcomeOf(`{"room": "lobby", "data": "${number}"}`), ['room', 'lobby', number]);
    assert.match(outcomeOf(`{"room": "lobby", "data": "${number}"`), /not JSON/);
  }
});
