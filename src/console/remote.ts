import type { Socket } from 'node:net';
import { Endpoint } from '../base/endpoint.js';
import { SockvisorError } from '../base/errors.js';
import { nearest } from '../base/options.js';
import { liveApps, reach } from './address.js';
import { channel, type Notice } from './channel.js';
import type { Session } from './session.js';

/** A terminal's end of an app's console. */
export class Remote extends Endpoint<Session> {
  readonly closed: Promise<void>;
  onNotice: (notice: Notice) => void = () => {};

  private constructor(
    readonly name: string,
    readonly socket: Socket,
  ) {
    const send = channel(
      socket,
      (message) => this.receive(message),
      (notice) => this.onNotice(notice),
    );
    super(send, {});
    this.closed = new Promise((resolve) => socket.on('close', () => resolve()));
    void this.closed.then(() => this.close());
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

  override close(): void {
    super.close(this.gone);
    this.socket.destroy();
  }
}
