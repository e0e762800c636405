import { schedule } from '../base/clock.js';
import type { Connection } from './connection.js';

/**
 * The link has ended while the handler is at work. A callback that waits for `conn.signal` would wait for its own end,
 * so `interrupt` is called once one has lasted `closeTimeout`. Returns the function that ends the watch.
 */
export function interruptIfStuck(connection: Connection, interrupt: () => void): () => void {
  const { mailbox, settings } = connection;
  let cancel: () => void;
  const watch = (): void => {
    const { slowTurns } = mailbox;
    cancel = schedule(settings.closeTimeout, () => {
      watch();
      if (mailbox.busy && mailbox.slowTurns === slowTurns) interrupt();
    });
  };
  watch();
  const unmonitor = connection.monitor(() => cancel());
  return () => (cancel(), unmonitor());
}
