import { Calls, respond, type Call, type Failure } from '../base/calls.js';
import { isA, orNothing, SockvisorError } from '../base/errors.js';
import type { Bus } from './bus.js';
import { WATCH_NOTE, type Envelope, type Verb } from './envelope.js';
import { portableError } from './global-exits.js';

/** Calls over the broker. An envelope's note is the call's id, and a node hears its answers on a channel of its own. */
export class RemoteCalls extends Calls {
  private probes = 0;

  constructor(private readonly bus: Bus) {
    super();
    bus.listen('node', bus.node, ({ verb, note, data }) => {
      const id = note.startsWith(WATCH_NOTE) ? note : Number.parseInt(note);
      this.answer(id, verb === 'reply' ? { result: data } : { failure: data as Failure });
    });
  }

  /** Asks whichever node runs the global child of that name. */
  ask(
    name: string,
    verb: Verb,
    data: unknown,
    timeout: number,
    { id, carried = '' }: { id?: string; carried?: string } = {},
  ): Promise<unknown> {
    const late = (): string => `No node answered for ${name} within ${timeout} ms. It may be moving: try again.`;
    const send = (call: Call): void => {
      if (this.bus.post('global', name, verb, data, call.id + carried)) return;
      throw new SockvisorError('BROKER_UNAVAILABLE', `${name} is out of reach until the broker is back.`);
    };
    return this.wait(send, { timeout, late, id });
  }

  /** Asks the holder which run it has. It is in none of the app's counts. */
  probe(name: string, timeout: number): Promise<{ run?: string }> {
    return this.ask(name, 'status', '', timeout, { id: `${WATCH_NOTE}#${++this.probes}` }) as Promise<{ run?: string }>;
  }

  serve({ node, note }: Envelope, work: () => unknown): void {
    const id = note.startsWith(WATCH_NOTE) ? note : note.split(' ', 1)[0];
    void respond(work, 'REJECTED', ({ result, failure }, error) => {
      if (!failure) return void this.bus.post('node', node, 'reply', result, id);
      const cause = isA(error, SockvisorError) ? orNothing(() => error.cause) : error;
      const told = { ...failure, message: failure.message.slice(0, 500) };
      const fail = (data: Failure): boolean => this.bus.post('node', node, 'fail', data, id?.slice(0, 32));
      // The broker may take less than any error.
      if (cause === undefined || orNothing(() => fail({ ...told, cause: portableError(cause) })) === undefined)
        fail(told);
    });
  }
}
