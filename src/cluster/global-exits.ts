// What the holder of a global child tells the other nodes when that exits. Earlier releases do not listen.
import { now } from '../base/clock.js';
import { describe, orNothing } from '../base/errors.js';
import type { ExitReason } from '../process/exit.js';
import { deserializeValue, serializeValue } from '../serialization/portable.js';
import type { Bus } from './bus.js';
import type { Lease } from './lease.js';

/** For nodes that were cut off when one finished. */
const MAX_REMEMBERED = 1000;
const MAX_ERROR_BYTES = 16 * 1024;

type Notice =
  | { is: 'exit'; name: string; reason: ExitReason }
  /** `ago` is milliseconds, since the nodes' clocks differ. */
  | { is: 'finished'; children: { name: string; type: ExitReason['type']; ago: number }[] }
  | { is: 'question' }
  | { is: 'wanted again'; name: string };

export interface ExitListener {
  exitedElsewhere(reason: ExitReason): void;
  /** It is not to be restarted. `at` is by this node's clock. */
  finishedElsewhere(type: ExitReason['type'], at: number): void;
}

/** A copy that can go to another node, or else the error's words. */
export function portableError(error: unknown): unknown {
  const size = orNothing(() => serializeValue(error, { boxed: false }).length) ?? Infinity;
  return size <= MAX_ERROR_BYTES ? error : new Error(describe(error).slice(0, 500));
}

export class GlobalExits {
  readonly listeners = new Map<string, ExitListener>();
  /** What starts each declared child that has finished. */
  readonly sleepers = new Map<string, () => unknown>();
  private readonly finishes = new Map<string, { type: ExitReason['type']; at: number }>();
  /** The leases of declared children that have finished here. While those are held, no node that joins runs one. */
  private readonly kept = new Map<string, Lease>();
  /** A node's new claim must not be undone by the release of its old one. */
  released: Promise<void> = Promise.resolve();
  private readonly channel: string;

  constructor(private readonly bus: Bus) {
    this.channel = bus.channel('roster', 'exits');
    bus.listenRaw(this.channel, (bytes) =>
      this.hear(deserializeValue(Buffer.from(bytes)) as Notice & { node: string }),
    );
    bus.onOpen.add(() => this.ask());
  }

  /** What has finished without this node's hearing of it. */
  ask(): void {
    // Once it listens for the answers.
    void this.bus.settled().then(() => this.post({ is: 'question' }));
  }

  exited(name: string, { type, ...rest }: ExitReason): void {
    this.post({ is: 'exit', name, reason: { type, ...('error' in rest && { error: portableError(rest.error) }) } });
  }

  finished(name: string, type: ExitReason['type'], lease: Lease | undefined): void {
    const { finishes } = this;
    finishes.delete(name);
    finishes.set(name, { type, at: now() });
    if (finishes.size > MAX_REMEMBERED) finishes.delete(finishes.keys().next().value as string);
    if (lease) this.kept.set(name, lease);
    this.post({ is: 'finished', children: [{ name, type, ago: 0 }] });
  }

  /** Somebody means to start it again. */
  wantedAgain(name: string): Promise<void> {
    this.post({ is: 'wanted again', name });
    return this.forget(name);
  }

  private forget(name: string): Promise<void> {
    this.finishes.delete(name);
    return this.release(name);
  }

  async release(name: string): Promise<void> {
    const lease = this.kept.get(name);
    this.kept.delete(name);
    if (lease) this.released = Promise.all([this.released, lease.end()]).then(() => {});
    await this.released;
  }

  async stop(): Promise<void> {
    await Promise.all([...this.kept.keys()].map((name) => this.forget(name)));
  }

  private post(notice: Notice): void {
    this.bus.postUncounted(this.channel, serializeValue({ ...notice, node: this.bus.node }, { boxed: false }));
  }

  private hear(notice: Notice & { node: string }): void {
    if (notice.node === this.bus.node) return;
    switch (notice.is) {
      case 'exit':
        return this.listeners.get(notice.name)?.exitedElsewhere(notice.reason);
      case 'finished':
        for (const { name, type, ago } of notice.children)
          this.listeners.get(name)?.finishedElsewhere(type, now() - ago);
        return;
      case 'question': {
        const children = Array.from(this.finishes, ([name, { type, at }]) => ({ name, type, ago: now() - at }));
        return void (children.length > 0 && this.post({ is: 'finished', children }));
      }
      case 'wanted again':
        void this.forget(notice.name);
        return void this.sleepers.get(notice.name)?.();
    }
  }
}
