import { Calls, type Call } from '../base/calls.js';
import { describe, isA, SockvisorError, type ErrorCode } from '../base/errors.js';
import type { Bus } from './bus.js';
import type { Envelope, Verb } from './envelope.js';

/** Questions to other nodes, and answers to theirs. A node hears its answers on a channel of its own. */
export class RemoteCalls {
  private readonly calls = new Calls();
  private readonly byNumber = new Map<string, Call>();
  private last = 0;

  constructor(private readonly bus: Bus) {
    bus.listen('node', bus.node, ({ verb, note, data }) => {
      const call = this.byNumber.get(note);
      if (verb === 'reply') return call?.resolve(data);
      const { code, message } = data as { code: ErrorCode; message: string };
      call?.reject(new SockvisorError(code, message));
    });
  }

  async ask(name: string, verb: Verb, data: unknown, timeout: number): Promise<unknown> {
    const number = String(++this.last);
    const late = (): string => `No node answered for ${name} within ${timeout} ms. It may be moving: try again.`;
    try {
      return await this.calls.wait(timeout, late, (call) => {
        this.byNumber.set(number, call);
        try {
          if (this.bus.post('global', name, verb, data, number)) return;
          throw new SockvisorError('BROKER_UNAVAILABLE', `${name} is out of reach until the broker is back.`);
        } catch (error) {
          call.reject(error);
        }
      });
    } finally {
      this.byNumber.delete(number);
    }
  }

  /** It never rejects. */
  async answer({ node, note }: Envelope, work: () => unknown): Promise<void> {
    try {
      this.bus.post('node', node, 'reply', await work(), note);
    } catch (error) {
      const code = isA(error, SockvisorError) ? error.code : 'REJECTED';
      this.bus.post('node', node, 'fail', { code, message: describe(error).slice(0, 500) }, note.slice(0, 32));
    }
  }

  close(): void {
    this.calls.reject(new SockvisorError('EXITED', 'The app stopped before another node answered.'));
  }
}
