// Nodes with a journal, followers that keep their place, and brokers that can be cut off.
import { journal, json, server } from 'sockvisor';
import { boot, recorder, until } from './app.js';
import { connect } from './peers.js';

/** A broker whose node can be `cut()` off until `mend()`, or made `deaf` to channels that match, with no word of it. */
export function unreliable(inner) {
  let [down, lose] = [false, () => {}];
  const broker = {
    ...inner,
    deaf: undefined,
    async connect(listener) {
      if (down) throw new Error('cut off');
      const message = (channel, data) => broker.deaf?.test(channel) || listener.message(channel, data);
      const connection = await inner.connect({ ...listener, message });
      lose = () => listener.lost(new Error('cut off'));
      if (down) throw (connection.close(), new Error('cut off'));
      return connection;
    },
    cut: () => ((down = true), lose()),
    mend: () => (down = false),
  };
  return broker;
}

/** Follows the room in the query, and sends the result first. */
export const following = {
  async open(conn) {
    const query = new URL(conn.upgrade.url, 'ws://h').searchParams;
    const options = { since: query.get('since'), last: Number(query.get('last')) };
    conn.send(await conn.follow(query.get('room'), options).catch(({ code }) => ({ failed: code })));
  },
};

/** An app with a journal of `r*`, named `journal`, and a server for `follow`. */
export async function journalled(t, { limits, serverOptions, handler, ...options } = {}) {
  const booted = await boot(
    t,
    [
      journal({ id: 'journal', name: 'journal', rooms: ['r*'], ...limits }),
      server({ id: 'ws', name: 'ws', port: 0, handler: { codec: json(), ...following, ...handler }, ...serverOptions }),
    ],
    options,
  );
  const { app } = booted;
  const { url } = app.ref('ws').address();
  const connected = () => until(async () => (await app.ref('$broker').status()).phase === 'open');
  if (options.broker) await connected();
  return {
    ...booted,
    url,
    follow: (query) => follower(t, url, query),
    state: async () => (await app.ref('journal').status()).state,
    connected,
  };
}

/** A peer with `result`, `entries`, `cursor`, and `list()`, in which a gap is 'GAP'. */
export async function follower(t, url, query, options) {
  const fields = Object.entries({ room: 'r', ...query }).filter(([, value]) => value !== undefined);
  const peer = await connect(t, `${url}?${new URLSearchParams(fields)}`, options);
  peer.result = JSON.parse(await peer.messages.next());
  peer.cursor = peer.result.cursor;
  peer.entries = recorder();
  const take = (text) => {
    const entry = JSON.parse(text);
    peer.cursor = entry.cursor;
    peer.entries.push(entry);
  };
  peer.messages.items.splice(1).forEach(take);
  peer.on('message', take);
  peer.list = () => peer.entries.items.map(({ gap, data }) => (gap ? 'GAP' : data));
  peer.upTo = (last) => peer.entries.find(({ data }) => data === last).then(peer.list);
  return peer;
}

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, n) => from + n);
