import { once } from 'node:events';
import { connect, constants, type ClientHttp2Session } from 'node:http2';
import { connect as connectTcp, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions, type TLSSocket } from 'node:tls';
import { urlToHttpOptions } from 'node:url';
import { within } from '../base/clock.js';
import { quoted } from '../http/head.js';
import { endSession, errorCodeName, HTTP2_OPTIONS, SESSION_WINDOW } from '../wire/link/http2.js';

/** A connection that takes longer to answer a ping is not given new streams. */
const PING_TIMEOUT_MS = 1000;

/** One HTTP/2 connection, which carries the WebSockets of several clients, and ends with the last of them. */
export class Http2Connection {
  /** Resolves without a session if the peer has no WebSockets over HTTP/2. */
  readonly session: Promise<ClientHttp2Session | undefined>;
  private readonly socket: Socket;
  private open: ClientHttp2Session | undefined;
  private ready = false;
  private shareable = true;
  private users = 0;
  private pinging: Promise<boolean> | undefined;

  constructor(
    url: URL,
    options: ConnectionOptions,
    private readonly gone: () => void,
  ) {
    const secure = url.protocol === 'wss:';
    const host = urlToHttpOptions(url).hostname as string;
    const place = { ...options, host, port: Number(url.port) || (secure ? 443 : 80) };
    this.socket = secure ? connectTls({ ...place, ALPNProtocols: ['h2', 'http/1.1'] }) : connectTcp(place);
    this.socket.on('error', () => {}).on('close', () => this.stopSharing());
    this.session = this.negotiate(url, secure);
    this.session.then(
      (session) => session ?? this.stopSharing(),
      () => this.stopSharing(),
    );
  }

  get address(): string {
    return this.socket.remoteAddress ?? '';
  }

  /** Takes a place, and returns the function that gives it up. */
  acquire(): () => void {
    let held = true;
    this.users++;
    return () => {
      // One that hangs in its handshake would otherwise be kept by clients who take turns to wait for it.
      if (!this.ready) this.stopSharing();
      if (held && --this.users === 0) this.end();
      held = false;
    };
  }

  /** Whether one who has a place may open a stream. A link can die without a word, so an old one is asked. */
  async usable(): Promise<boolean> {
    const place = this.users;
    if (this.ready && this.shareable && !(await this.answers())) this.stopSharing();
    else if (!this.ready && ((await this.session) === undefined || !this.shareable)) return true;
    return this.shareable && place <= this.capacity;
  }

  get full(): boolean {
    return this.users >= this.capacity;
  }

  /** At least one, or a peer that allows none would be dialled without end. */
  private get capacity(): number {
    return this.ready ? Math.max(1, this.open?.remoteSettings.maxConcurrentStreams ?? Infinity) : Infinity;
  }

  private answers(): Promise<boolean> {
    const ping = (): Promise<boolean> => new Promise((resolve) => this.open?.ping((error) => resolve(!error)));
    return (this.pinging ??= within(PING_TIMEOUT_MS, ping(), () => '')
      .catch(() => false)
      .finally(() => (this.pinging = undefined)));
  }

  private async negotiate(url: URL, secure: boolean): Promise<ClientHttp2Session | undefined> {
    const { socket } = this;
    await once(socket, secure ? 'secureConnect' : 'connect');
    if (secure && (socket as TLSSocket).alpnProtocol !== 'h2') return undefined;
    const origin = url.origin.replace('ws', 'http');
    const session = (this.open = connect(origin, { ...HTTP2_OPTIONS, createConnection: () => socket }));
    session.on('error', () => {});
    // After a graceful GOAWAY the streams that the peer has taken go on (RFC 9113 §6.8). Any other ends them.
    session.on('goaway', (code: number, _last: number, debug?: Buffer) => {
      this.stopSharing();
      if (code === constants.NGHTTP2_NO_ERROR) return;
      const message = `GOAWAY with ${errorCodeName(code)}${debug?.length ? ` ${quoted(debug)}` : ''}`;
      session.destroy(
        Object.assign(new Error(message), { code: 'ERR_HTTP2_SESSION_ERROR' }),
        constants.NGHTTP2_NO_ERROR,
      );
    });
    // Under TLS 1.3, a server refuses a client's certificate only after the handshake seems done.
    const failure = await new Promise<unknown>((resolve) => {
      session.once('remoteSettings', () => resolve(undefined));
      const closed = (): void => resolve(new Error('the HTTP/2 connection closed before its settings came'));
      for (const each of [session, socket]) each.once('error', resolve).once('close', closed);
    });
    if (failure && secure) throw failure;
    if (failure || session.destroyed || !session.remoteSettings.enableConnectProtocol) return undefined;
    session.setLocalWindowSize(SESSION_WINDOW);
    this.ready = true;
    return session;
  }

  /** It takes no more streams. Those that it has go on. */
  stopSharing(): void {
    this.shareable = false;
    this.gone();
  }

  private end(): void {
    this.stopSharing();
    if (this.open) endSession(this.open, this.socket);
    else this.socket.destroy(new Error('the dial was given up'));
  }
}
