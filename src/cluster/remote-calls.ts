import { Calls, respond, type Call, type Failure } from '../base/calls.js';
import { SockvisorError } from '../base/errors.js';
import type { Bus } from './bus.js';
import { WATCH_NOTE, type Envelope, type Verb } from './envelope.js';

/** Calls over the broker. An envelope's note is the call's id, and a node hears its answers on a channel of its own. */
export class RemoteCalls extends Calls {
  constructor(private readonly bus: Bus) {
    super();
    bus.listen('node', bus.node, ({ verb, note, data }) => {
      const id = note.startsWith(WATCH_NOTE) ? note : Number(note);
      this.answer(id, verb === 'reply' ? { result: data } : { failure: data as Failure });
    });
  }

  /** Asks whichever node runs the global child of that name. */
  ask(name: string, verb: Verb, data: unknown, timeout: number, id?: string): Promise<unknown> {
    const late = (): string => `No node answered for ${name} within ${timeout} ms. It may be moving: try again.`;
    const send = (call: Call): void => {
      if (this.bus.post('global', name, verb, data, String(call.id))) return;
      throw new SockvisorError('BROKER_UNAVAILABLE', `${name} is out of reach until the broker is back.`);
    };
    return this.wait(send, { timeout, late, id });
  }

  serve({ node, note }: Envelope, work: () => unknown): void {
    void respond(work, 'REJECTED', ({ result, failure }) => {
      if (!failure) this.bus.post('node', node, 'reply', result, note);
      else
        this.bus.post('node', node, 'fail', { ...failure, message: failure.message.slice(0, 500) }, note.slice(0, 32));
    });
  }
}
