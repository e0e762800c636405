import type { Socket } from 'node:net';
import { SockvisorError } from '../base/errors.js';
import { nearest } from '../base/options.js';
import { liveApps, reach } from './address.js';
import { channel, type Answer, type Ask, type Notice } from './channel.js';
import type { Session } from './session.js';

/** A terminal's end of an app's console. */
export class Remote {
  readonly closed: Promise<void>;
  onNotice: (notice: Notice) => void = () => {};
  private readonly waiting = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  private readonly send: (ask: Ask) => void;
  private lastId = 0;

  private constructor(
    readonly name: string,
    readonly socket: Socket,
  ) {
    this.send = channel<Answer, Ask>(socket, (answer) => {
      if (!('id' in answer)) return this.onNotice(answer);
      const asker = this.waiting.get(answer.id);
      this.waiting.delete(answer.id);
      if ('error' in answer) asker?.reject(new SockvisorError(answer.error.code, answer.error.message));
      else asker?.resolve(answer.result as never);
    });
    this.closed = new Promise((resolve) => socket.on('close', () => resolve()));
    void this.closed.then(() => this.waiting.forEach(({ reject }) => reject(this.gone)));
  }

  /** To the app of that name, or else to the only one that runs. With `node`, to that node of it. */
  static async connect(name: string | undefined, node?: string): Promise<Remote> {
    const live = await liveApps();
    const chosen = name ?? (live.length === 1 ? live[0] : undefined);
    const socket = chosen !== undefined && live.includes(chosen) ? await reach(chosen) : undefined;
    if (socket) {
      const remote = new Remote(chosen as string, socket);
      if (node !== undefined) await remote.ask('pick', node);
      return remote;
    }
    if (live.length === 0) {
      const message = 'No app is running with a console. Start one with sockvisor run, or set console in start().';
      throw new SockvisorError('NOT_FOUND', message);
    }
    const meant = name === undefined ? undefined : nearest(name, live);
    const problem = name === undefined ? 'Several apps are running.' : `No app named ${name} is running.`;
    throw new SockvisorError('NOT_FOUND', `${problem} Use --app with ${meant ?? `one of ${live.join(', ')}`}.`);
  }

  get gone(): SockvisorError {
    return new SockvisorError('DISCONNECTED', `The app ${this.name} has ended.`);
  }

  ask<Command extends keyof Session>(
    command: Command,
    ...args: Parameters<Session[Command]>
  ): Promise<Awaited<ReturnType<Session[Command]>>> {
    return new Promise((resolve, reject) => {
      if (this.socket.destroyed) return reject(this.gone);
      this.waiting.set(++this.lastId, { resolve, reject });
      this.send({ id: this.lastId, command, args });
    });
  }

  close(): void {
    this.socket.destroy();
  }
}
