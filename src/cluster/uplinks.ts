// The bus, as journals and presence see it.
import { now, ownTimer } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import type { StoreLink } from '../rooms/journal/link.js';
import { OPEN_STORE, type JournalLimits, type JournalStore, type KeepsJournals } from '../rooms/journal/store.js';
import type { Wire } from '../rooms/presence/protocol.js';
import type { Bus } from './bus.js';
import { token } from './envelope.js';
import type { Membership } from './membership.js';

/** Room for what a broker puts around an entry. */
const BROKER_OVERHEAD_BYTES = 512;
/** How long the other nodes have to answer the roll call on a new connection. */
const ROLL_CALL_WAIT_MS = 200;

const settled = async (bus: Bus): Promise<void> => bus.session?.settled();

export function storeLink(bus: Bus, id: string): StoreLink {
  const name = bus.channel('journal', id);
  let opened: { connection: object; limits: JournalLimits; store: JournalStore } | undefined;
  const link: StoreLink = {
    get maxSize() {
      return bus.maxMessageSize - BROKER_OVERHEAD_BYTES;
    },
    onOpen() {},
    store(limits) {
      const connection = bus.session?.connection as Partial<KeepsJournals> | undefined;
      if (!connection)
        throw new SockvisorError(
          'BROKER_UNAVAILABLE',
          "The journal's store is out of reach, since the broker is. Try again.",
        );
      if (opened?.connection === connection && opened.limits === limits) return opened.store;
      const store = connection[OPEN_STORE]?.(name, limits);
      if (!store)
        throw new SockvisorError(
          'UNSUPPORTED',
          'This broker has no store for a journal. Use redis(), nats(), or --nodes with no broker.',
        );
      return (opened = { connection, limits, store }).store;
    },
    keyOf: token,
    listen: (key, hear) => bus.listenRaw(`${name}.${key}`, hear),
    ignore: (key) => bus.ignoreRaw(`${name}.${key}`),
    listening: () => settled(bus),
    close() {},
  };
  bus.onOpen.add(() => link.onOpen());
  return link;
}

export function presenceWire(bus: Bus, membership: Membership): Wire {
  let openedAt = -Infinity;
  bus.onOpen.add(() => (openedAt = now()));
  return {
    node: bus.node,
    lease: bus.leaseTime,
    get maxSize() {
      return bus.maxMessageSize;
    },
    get usable() {
      return bus.usable;
    },
    async peers() {
      const left = openedAt + ROLL_CALL_WAIT_MS - now();
      // And then a round trip, in case it was this node that had no time to read.
      if (left > 0) await new Promise<void>((resolve) => ownTimer(resolve, left)).then(() => settled(bus));
      return membership.alive().map(({ id }) => id);
    },
    heard: (node) => membership.heard(node),
    onGone: (listener) => void membership.onGone.add(listener),
    listen: (channel, hear) => bus.listenRaw(bus.channel('presence', channel), hear),
    post: (channel, bytes) => bus.postUncounted(bus.channel('presence', channel), bytes),
    settled: () => settled(bus),
    onOpen: (listener) => void bus.onOpen.add(listener),
  };
}
