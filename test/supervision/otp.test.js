// Replays runs recorded on Erlang/OTP 25's own supervisor. test/fixtures/README.md has the format.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { start, supervisor, worker } from 'sockvisor';

const runs = readFileSync(new URL('../fixtures/otp-cases.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

function specOf({ children, failStarts, ...node }, events) {
  const { id } = node;
  if (children) {
    return supervisor({ ...node, name: id, period: 3_600_000, children: children.map((c) => specOf(c, events)) });
  }
  let attempts = 0;
  const handler = {
    init() {
      const fails = failStarts.includes(++attempts);
      events.push(`${fails ? 'fail' : 'start'} ${id}`);
      if (fails) throw new Error('init failed');
    },
    cast(self, how) {
      if (how === 'crash') throw new Error('crashed');
      self.stop(how);
    },
    terminate: () => events.push(`stop ${id}`),
  };
  return worker({ ...node, name: id, handler });
}

const idsOf = (node) => [node.id, ...(node.children ?? []).flatMap(idsOf)];

/** Nothing in these trees waits on anything but the event loop, so a few turns with no event is quiet. */
async function quiet(events) {
  for (let still = 0; still < 4;) {
    const before = events.length;
    await setImmediate();
    still = events.length === before ? still + 1 : 0;
  }
  return events.splice(0);
}

test('there are 200 recorded runs', () => assert.equal(runs.length, 200));

for (const run of runs) {
  test(`recorded run ${run.seed} gives the same events as OTP`, async () => {
    const events = [];
    const app = await start(specOf(run.tree, events), { logger: false }).catch(() => undefined);
    const alive = () => idsOf(run.tree).filter((id) => app?.whereis(id));
    assert.deepEqual({ ok: Boolean(app), events: await quiet(events), alive: alive() }, run.boot);

    for (const step of run.steps) {
      const seen = { ...step };
      if (step.supervisor) {
        const request = app.ref(step.supervisor)[step.do](step.id);
        seen.ok = await request.then(
          () => true,
          () => false,
        );
      } else if (step.do === 'kill') await app.ref(step.id).kill();
      else app.ref(step.id).cast(step.do);
      assert.deepEqual({ ...seen, events: await quiet(events), alive: alive() }, step);
    }
    await app?.stop();
    assert.deepEqual(events, run.shutdown);
  });
}
