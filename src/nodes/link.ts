import type { SendHandle } from 'node:child_process';
import { describe, isA, SockvisorError, type ErrorCode } from '../base/errors.js';
import { isObject } from '../base/options.js';

/** An error, as it crosses between processes. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

export function failureOf(error: unknown, otherwise: ErrorCode): Failure {
  return { code: isA(error, SockvisorError) ? error.code : otherwise, message: describe(error) };
}

/** With no `id`, nobody waits for an answer. */
type Message = { method: string; args: unknown[]; id?: number } | { id: number; result?: unknown; failure?: Failure };

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };
type Send = (message: object, handle: SendHandle) => void;

/** Calls between the primary and one node, over their IPC channel, which the user's code may use too. It carries JSON. */
export class Link<Theirs extends Methods<Theirs>> {
  private readonly waiting = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  private lastId = 0;
  private closedBy: Error | undefined;

  constructor(
    private readonly send: Send,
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
    handle: SendHandle,
    method: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    return new Promise((resolve, reject) => {
      if (this.closedBy) return reject(this.closedBy);
      this.waiting.set(++this.lastId, { resolve, reject });
      this.post({ method, args, id: this.lastId }, handle);
    });
  }

  tell<Name extends keyof Theirs & string>(method: Name, ...args: Parameters<Theirs[Name]>): void {
    this.post({ method, args });
  }

  receive(wrapped: unknown, handle: unknown): void {
    if (!isObject(wrapped) || !isObject(wrapped.sockvisor)) return;
    const message = wrapped.sockvisor as Message;
    if ('method' in message)
      return void this.serve(message.method, handle ? [...message.args, handle] : message.args, message.id);
    const asker = this.waiting.get(message.id);
    this.waiting.delete(message.id);
    if (message.failure) asker?.reject(new SockvisorError(message.failure.code, message.failure.message));
    else asker?.resolve(message.result as never);
  }

  close(error: Error): void {
    this.closedBy ??= error;
    for (const { reject } of this.waiting.values()) reject(error);
    this.waiting.clear();
  }

  private post(message: Message, handle?: SendHandle): void {
    if (!this.closedBy) this.send({ sockvisor: message }, handle);
  }

  private async serve(method: string, args: unknown[], id: number | undefined): Promise<void> {
    try {
      const result: unknown = await (Reflect.get(this.ours, method) as (...args: unknown[]) => unknown)(...args);
      if (id !== undefined) this.post({ id, result });
    } catch (error) {
      if (id !== undefined) this.post({ id, failure: failureOf(error, 'UNSUPPORTED') });
    }
  }
}
