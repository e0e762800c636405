// Linux takes up to 4 MB for a socket, and wakes the writer only when a third of that has gone, so from the writes
// alone a slow reader looks like none. Its table of sockets says how much is still unacknowledged.
import { fstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { now } from '../../base/clock.js';
import { descriptorOf } from '../../base/node-internals.js';

/** A row whose `tx_queue` is not 0, with that and the inode. */
const BACKED_UP = /^ *\d+: \S+ \S+ \S\S (?!0{8})(\S{8}):\S+ +\S+ +\S+ +\S+ +\S+ +(\d+)/gm;
/** The table has a row for every socket, so after each reading it rests this many times as long. */
const PAUSE_FACTOR = 20;

class Table {
  private upcoming: Promise<Map<number, number>> | undefined;
  private rested: Promise<unknown> = Promise.resolve();

  constructor(private readonly path: string) {}

  /** Backlogs by inode, as they are at some moment after the call. All who ask meanwhile share one reading. */
  read(): Promise<Map<number, number>> {
    return (this.upcoming ??= this.rested.then(() => {
      const began = now();
      const text = readFile(this.path, 'latin1').catch(() => '');
      this.upcoming = undefined;
      this.rested = text.then(() =>
        setTimeout(Math.min(5000, (now() - began) * PAUSE_FACTOR), undefined, { ref: false }),
      );
      return text.then(backlogsIn);
    }));
  }
}

function backlogsIn(text: string): Map<number, number> {
  return new Map(Array.from(text.matchAll(BACKED_UP), ([, queue = '', inode]) => [Number(inode), parseInt(queue, 16)]));
}

const TABLES: Record<string, Table | undefined> =
  process.platform === 'linux' ? { IPv4: new Table('/proc/self/net/tcp'), IPv6: new Table('/proc/self/net/tcp6') } : {};

/** Bytes that the kernel holds for the peer, or 0 where that cannot be known. It never rejects. */
export async function kernelBacklog(socket: Duplex): Promise<number> {
  try {
    const table = socket instanceof Socket ? TABLES[socket.remoteFamily ?? ''] : undefined;
    if (!table) return 0;
    const { ino } = fstatSync(descriptorOf(socket));
    return (await table.read()).get(ino) ?? 0;
  } catch {
    // The socket has closed.
    return 0;
  }
}
