import assert from 'node:assert/strict';
import { test } from 'node:test';
import { actor, client, json, pool, server, SockvisorError, start, supervisor, worker } from 'sockvisor';

const handler = {};
const url = 'ws://127.0.0.1:1';
const under = (...children) => supervisor({ id: 'app', children });

const bad = {
  'a misspelt option': [server({ id: 's', prot: 0, handler }), /^\/app\/s: prot is not an option\. Did you mean port/],
  'a misspelt callback': [server({ id: 's', port: 0, handler: { mesage() {} } }), /handler\.mesage.*mean message/],
  'a misspelt nested option': [client({ id: 'c', url, handler, reconnect: { maxDealy: 1 } }), /reconnect\.maxDealy/],
  'a wrong type': [server({ id: 's', port: '80', handler }), /^\/app\/s: port must be a whole number.*not '80'/],
  'a wrong choice': [supervisor({ id: 's', strategy: 'all' }), /strategy must be one of 'one_for_one'/],
  'a missing handler': [worker({ id: 'w' }), /^\/app\/w: handler is missing/],
  'a missing id': [worker({ handler }), /^\/app.*id is missing/],
  'an id with a slash': [worker({ id: 'a/b', handler }), /id must be/],
  'a duplicate id': [supervisor({ id: 's', children: [under(), under()] }), /^\/app\/s.*app/],
  'options in place of a spec': [{ id: 'w', handler }, /^\/app.*worker/],
  'a codec that was not called': [server({ id: 's', port: 0, handler: { codec: json } }), /codec must be text\(\)/],
  'a server with nowhere to listen': [server({ id: 's', handler }), /port/],
  'a URL that is none': [client({ id: 'c', url: 'feed.example', handler }), /url must be a valid URL/],
  'a line break in a header': [client({ id: 'c', url, handler, headers: { a: 'b\r\nc: d' } }), /headers cannot be/],
  'an empty pool': [pool({ id: 'p', size: 0, client: { url, handler } }), /size must be/],
  'logic that is none': [actor({ id: 'a', logic: {} }), /logic must be XState actor logic/],
  'a significant permanent child': [worker({ id: 'w', handler, significant: true }), /permanent child cannot/],
  "a significant child under autoShutdown 'never'": [
    worker({ id: 'w', handler, significant: true, restart: 'transient' }),
    /autoShutdown/,
  ],
};

for (const [name, [spec, message]] of Object.entries(bad)) {
  test(`${name} fails the start before anything runs`, async () => {
    const first = worker({ id: 'first', handler: { init: () => assert.fail('it ran') } });
    await assert.rejects(start(under(first, spec), { logger: false }), (error) => {
      assert.ok(error instanceof SockvisorError);
      assert.equal(error.code, 'INVALID_SPEC');
      assert.match(error.message, message);
      return true;
    });
  });
}
