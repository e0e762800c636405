import { Duplex } from 'node:stream';
import { microtask } from '../base/turns.js';

/** One end of a connection that never leaves memory. */
class MemorySocket extends Duplex {
  readonly remoteAddress = '127.0.0.1';
  other: MemorySocket | undefined;

  override _read(): void {}

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    const copy = Buffer.from(chunk);
    microtask(() => this.other?.push(copy));
    done();
  }

  override _final(done: () => void): void {
    microtask(() => this.other?.push(null));
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this._final(() => done(error));
  }

  setTimeout(): this {
    return this;
  }

  setNoDelay(): this {
    return this;
  }
}

export function socketPair(): [Duplex, Duplex] {
  const [near, far] = [new MemorySocket(), new MemorySocket()];
  [near.other, far.other] = [far, near];
  return [near, far];
}
