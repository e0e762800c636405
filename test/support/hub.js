// The embedded broker, with its socket in a folder of the test's own.
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { Hub } from '../../dist/src/nodes/broker/hub.js';
import { gate, recorder } from './app.js';
import { scratch } from './programs.js';

/** A hub whose `warnings` are recorded. */
export async function openHub(t, { folder = scratch(t), ...options } = {}) {
  const [warnings, before] = [recorder(), process.env.SOCKVISOR_DIR];
  process.env.SOCKVISOR_DIR = folder;
  const opening = Hub.open({ warn: warnings.push, ...options });
  if (before === undefined) delete process.env.SOCKVISOR_DIR;
  else process.env.SOCKVISOR_DIR = before;
  const hub = await opening;
  t.after(() => hub.close());
  return Object.assign(hub, { warnings });
}

/** A connection that is subscribed to the channels. `heard` records the data, and `lost` resolves with the error. */
export async function joinHub(t, { path }, ...channels) {
  const [heard, lost, { signal }] = [recorder(), gate(), new AbortController()];
  const connection = await embedded(path).connect({ message: (_, data) => heard.push(data), lost: lost.open, signal });
  t.after(() => connection.close());
  for (const channel of channels) connection.subscribe(channel);
  await connection.flush();
  return Object.assign(connection, { heard, lost });
}
