// What must hold under any runner's fake timers. `tick` moves that runner's clock.
const assert = require('node:assert/strict');

module.exports = async function scenario({ server, supervisor }, { drive, startTest }, tick) {
  const handler = {
    async message(conn, text) {
      if (text === 'crash') throw new Error('bug');
      if (text === 'slowly') await new Promise((resolve) => setTimeout(resolve, 60_000));
      conn.send(text);
      conn.after(1000, 'later');
      await conn.drained();
    },
    info: (conn, text) => conn.send(text),
  };

  for (const as of ['server', 'client']) {
    const driver = await drive(handler, { as });
    await assert.rejects(driver.next({ timeout: 5 }), { code: 'TIMEOUT' });
    await driver.send('hi');
    await driver.advance(1000);
    const sent = driver.send('slowly');
    await tick(60_000);
    await sent;
    assert.equal(driver.messages.join(), 'hi,later,slowly');
    await driver.send('crash');
    assert.equal((await driver.closed).code, 1011);
    await driver.stop();
  }

  const counter = { init: () => ({ count: 0 }), cast: (self) => self.state.count++, call: (self) => self.state.count };
  const worker = await drive(counter, { as: 'worker' });
  // Enough for the mailbox to yield to the event loop.
  for (let n = 0; n < 20_000; n++) worker.ref.cast(n);
  assert.equal(await worker.ref.call('count'), 20_000);
  await worker.stop();

  const refusing = drive({ authenticate: () => false });
  await assert.rejects(refusing, (error) => error.cause.status === 401);

  const { connect, stop } = await startTest(
    supervisor({ id: 'app', children: [server({ id: 'ws', port: 80, handler })] }),
  );
  const [leaving, staying] = [await connect(), await connect()];
  await leaving.send('hi');
  assert.equal(await leaving.next(), 'hi');
  await leaving.close();
  await stop();
  assert.equal((await staying.closed).code, 1001);
};
