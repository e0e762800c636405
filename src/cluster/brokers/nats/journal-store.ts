import { Limiter } from '../../../base/limiter.js';
import type { JournalLimits, JournalStore } from '../../../rooms/journal/store.js';
import { Budget } from './journal-budget.js';
import { Reader } from './journal-reader.js';
import { JournalStream, type NatsLink } from './journal-stream.js';
import { Writer } from './journal-writer.js';

/** Each holds its page, and the messages at its two ends. */
const MAX_READS_AT_ONCE = 16;

/** A journal on JetStream. Its stream is made on first use. */
export function natsStore(name: string, limits: JournalLimits, link: NatsLink): JournalStore {
  const stream = new JournalStream(name, limits, link);
  const budget = new Budget(stream);
  const reader = new Reader(stream, budget);
  const writer = new Writer(name, stream, budget, link);
  const reads = new Limiter({ count: MAX_READS_AT_ONCE, failTogether: true });
  return {
    append: (key, tag, body) => writer.append(key, tag, body),
    look: (keys) => stream.use(() => reader.look(keys)),
    count: (keys) => stream.use(() => reader.count(keys)),
    read: (key, offset, bytes) => reads.run(() => stream.use(() => reader.read(key, offset, bytes))),
    clear: () => stream.use(() => stream.api.change('PURGE')),
  };
}
