import { Calls, respond, type Answer, type CallId } from './calls.js';
import { SockvisorError } from './errors.js';

/** With no `id`, nobody waits for an answer. */
export type Message = { method: string; args: unknown[]; id?: CallId } | ({ id: CallId } & Answer);

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };

export function perform(methods: object, name: string, args: unknown[]): unknown {
  const method: unknown = Reflect.get(methods, name);
  if (typeof method === 'function') return method.apply(methods, args);
  throw new SockvisorError('UNSUPPORTED', `The app does not know ${name}. Use its own copy of sockvisor.`);
}

/** One end of a channel on which two OS processes call each other's methods. */
export class Endpoint<Theirs extends Methods<Theirs>, Handle = never> {
  private readonly calls = new Calls();

  constructor(
    private readonly send: (message: Message, handle?: Handle) => void,
    private readonly ours: object,
  ) {}

  ask<Name extends keyof Theirs & string>(
    method: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    return this.askWith(undefined, method, ...args);
  }

  /** The other end gets the handle as a last argument. */
  askWith<Name extends keyof Theirs & string>(
    handle: Handle | undefined,
    method: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    return this.calls.wait(({ id }) => this.post({ method, args, id }, handle)) as Promise<never>;
  }

  tell<Name extends keyof Theirs & string>(method: Name, ...args: Parameters<Theirs[Name]>): void {
    this.post({ method, args });
  }

  receive(message: Message | undefined, handle?: unknown): void {
    if (!message || !('method' in message)) return message && this.calls.answer(message.id, message);
    const { method, args, id } = message;
    const work = (): unknown => perform(this.ours, method, handle ? [...args, handle] : args);
    void respond(work, 'UNSUPPORTED', (answer) => id === undefined || this.post({ id, ...answer }));
  }

  close(error: Error): void {
    this.calls.close(error);
  }

  private post(message: Message, handle?: Handle): void {
    if (!this.calls.closedBy) this.send(message, handle);
  }
}
