import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'node:test';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { json, refuse, server, supervisor, worker } from 'sockvisor';
import { otel } from 'sockvisor/otel';
import { startCluster, startTest } from 'sockvisor/testing';
import { assertHas, recorder, until } from '../support/app.js';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
test.beforeEach(() => exporter.reset());

const [TRACE, PARENT] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
const traceparent = (flags = '01', id = TRACE) => ({ traceparent: `00-${id}-${PARENT}-${flags}` });
const named = (name) => exporter.getFinishedSpans().filter((span) => span.name === name);
const spans = (name, count = 1) => until(() => named(name).length >= count && named(name));
const idOf = (span) => span.spanContext().spanId;

function tree(options, more) {
  const store = { call: async () => trace.getActiveSpan()?.spanContext().traceId ?? null, cast() {} };
  const handler = {
    codec: json(),
    authenticate: ({ query }) => (query.has('banned') ? refuse(403) : { user: 'ann' }),
    async message(conn, { card }) {
      if (!card) throw new RangeError('no card');
      conn.app.ref('store').cast(card);
      conn.send(await conn.app.ref('store').call(card));
    },
    error() {},
  };
  const children = [
    worker({ id: 'store', name: 'store', global: true, handler: store }),
    server({ id: 'ws', port: 0, handler }),
  ];
  return supervisor({ id: 'app', middleware: [otel(options)], children, ...more });
}

async function started(t, ...args) {
  const app = await startTest(tree(...args));
  t.after(app.stop);
  return app;
}

for (const [where, at] of [
  ['on its node', 0],
  ['on another node', 1],
]) {
  test(`a message joins its handshake's trace, and so do its call and cast ${where}`, async (t) => {
    const cluster = await startCluster(tree());
    t.after(cluster.stop);
    const peer = await cluster.nodes[at].connect({
      path: '/?token=hunter2',
      headers: { ...traceparent(), baggage: `a=${'x'.repeat(4050)},b=${'x'.repeat(4050)}` },
      codec: json(),
    });
    await peer.send({ card: '4111-1111' });
    assert.equal(await peer.next(), TRACE);
    const [[handshake], [message], [call], [cast]] = await Promise.all(
      ['handshake /app/ws', 'message /app/ws', 'call /app/store', 'cast /app/store'].map((name) => spans(name)),
    );
    assertHas(handshake, {
      kind: SpanKind.SERVER,
      parentSpanContext: { spanId: PARENT },
      attributes: { 'url.path': '/' },
    });
    assertHas(message, {
      kind: SpanKind.CONSUMER,
      parentSpanContext: { spanId: idOf(handshake) },
      attributes: { 'user.id': 'ann' },
    });
    for (const span of [call, cast]) assertHas(span.parentSpanContext, { traceId: TRACE, spanId: idOf(message) });
    assert.doesNotMatch(
      JSON.stringify(exporter.getFinishedSpans().map(({ attributes }) => attributes)),
      /4111|hunter2/,
    );
  });
}

test("peers' traces stay apart in a shared worker, one that is not sampled is not recorded, and one with none has its own", async (t) => {
  const { connect } = await started(t);
  const ids = ['1', '2', '3'].map((digit) => digit.repeat(32));
  const headers = [
    traceparent('01', ids[0]),
    traceparent('01', ids[1]),
    traceparent('00', ids[2]),
    { traceparent: 'junk' },
  ];
  const peers = await Promise.all(headers.map((each) => connect({ headers: each, codec: json() })));
  for (const card of [1, 2]) for (const peer of peers) void peer.send({ card });
  const got = await Promise.all(peers.map(async (peer) => [await peer.next(), await peer.next()]));
  assert.deepEqual(
    got.slice(0, 3),
    ids.map((id) => [id, id]),
  );
  assert.notEqual(...got[3]);
  const messages = await spans('message /app/ws', 6);
  assert.ok(messages.every((span) => span.spanContext().traceId !== ids[2]));
  const own = messages.filter((span) => got[3].includes(span.spanContext().traceId));
  const handshake = named('handshake /app/ws').find(({ parentSpanContext }) => !parentSpanContext);
  assert.deepEqual(
    own.map(({ links }) => links[0].context.spanId),
    [idOf(handshake), idOf(handshake)],
  );
});

test('a refusal, a bad message and a crash each show in their span, which is the active one for onError', async (t) => {
  const active = recorder();
  const { connect } = await started(t, {}, { onError: () => active.push(idOf(trace.getActiveSpan())) });
  await assert.rejects(connect({ path: '/?banned' }));
  assert.equal((await spans('handshake /app/ws'))[0].attributes['http.response.status_code'], 403);
  const peer = await connect();
  await peer.send('secret, and no JSON');
  await peer.send({});
  const [[refused], [crashed]] = [await spans('error /app/ws'), await spans('message /app/ws')];
  assert.deepEqual([refused.status, refused.events], [{ code: SpanStatusCode.ERROR }, []]);
  assertHas(crashed, {
    status: { code: SpanStatusCode.ERROR },
    events: [{ attributes: { 'exception.type': 'RangeError' } }],
  });
  assert.equal(await active.next(), idOf(crashed));
});

test('content is recorded when asked for, within a bound, and only the callbacks that are named get a span', async (t) => {
  const peer = await (await started(t, { content: true, callbacks: ['message'] })).connect({ headers: traceparent() });
  for (const card of ['4111', 'x'.repeat(100_000)]) await peer.send({ card });
  const [short, long] = await spans('message /app/ws', 2);
  assertHas(short, { attributes: { 'sockvisor.message': '{"card":"4111"}' }, parentSpanContext: { spanId: PARENT } });
  assert.ok(long.attributes['sockvisor.message'].length < 5000);
  assert.equal(exporter.getFinishedSpans().length, 2);
  assert.throws(() => otel({ contents: true }), { code: 'INVALID_ARGUMENT', message: /Did you mean content/ });
});

test('a callback that streams until its peer leaves has a span with no error', async (t) => {
  const handler = { open: ({ signal }) => once(process, 'never', { signal }) };
  const { connect, stop } = await startTest(
    server({ id: 'ws', port: 0, closeTimeout: 50, handler, middleware: [otel()] }),
  );
  t.after(stop);
  await (await connect()).close();
  assertHas((await spans('open /ws'))[0], { status: { code: SpanStatusCode.UNSET }, events: [] });
});
