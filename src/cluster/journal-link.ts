import { SockvisorError } from '../base/errors.js';
import type { StoreLink } from '../rooms/journal/link.js';
import { OPEN_STORE, type JournalLimits, type JournalStore, type KeepsJournals } from '../rooms/journal/store.js';
import type { Bus } from './bus.js';
import { token } from './envelope.js';

/** Room for what a broker puts around an entry. */
const BROKER_OVERHEAD_BYTES = 512;

/** The bus, as a journal sees it. */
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
    ignore: (key) => bus.ignore(`${name}.${key}`),
    listening: () => bus.settled(),
    close() {},
  };
  bus.onOpen.add(() => link.onOpen());
  return link;
}
