import type { IncomingMessage } from 'node:http';
import { checkExpiry, checkUserId, Refused, type Identity, type UpgradeRequest } from '../public/authentication.js';
import { currentContext } from '../base/contexts.js';
import { describe, isA } from '../base/errors.js';
import { anything, demand, object, shape, string, type Checks } from '../base/options.js';
import { inContext, runAs } from '../base/owners.js';
import { hideSecrets } from '../base/secrets.js';
import { intercept, middlewareAt, type Chain, type Origin } from '../handler/middleware.js';
import { acceptRequest, offeredProtocols } from '../wire/handshake.js';
import { lowerCased, mergeHeaders, quoted, type HttpAnswer } from '../http/head.js';
import type { IncomingHandshake } from './incoming-handshake.js';
import { originAllowed } from './origins.js';
import { peerAddress, trustIn, upgradeRequest, type Trust } from './request.js';
import { Link } from '../wire/link/link.js';
import { SendQueue } from '../wire/link/send-queue.js';
import type { Server } from './server.js';

const RETRY_LATER = { 'Retry-After': '1' };
/** A peer must wait for the response before it sends. This much is forgiven. */
const MAX_EARLY_BYTES = 64 * 1024;

const checkIdentity = shape(
  {
    user: checkUserId,
    id: checkUserId,
    data: anything,
    headers: object,
    protocol: string,
    expiresAt: checkExpiry,
  } satisfies Checks<Identity>,
  ['user'],
);

/** What a refusal from `authenticate` tells the peer. */
function reasonIn({ headers, body }: HttpAnswer): string {
  const said = typeof body === 'string' && body ? body : lowerCased(headers)['www-authenticate'];
  return `authenticate refused it${said ? `: ${hideSecrets(String(said).slice(0, 200))}` : '.'}`;
}

/** Marks what `next` gives middleware where the handler has no `authenticate`, and any copy that adds to it. */
const NO_USER = Symbol('no user');
const ANYONE = Object.freeze({ [NO_USER]: true });

interface Applicant {
  readonly handshake: IncomingHandshake;
  readonly address: string;
  readonly offered: readonly string[];
  request?: UpgradeRequest;
}

/** Decides who may connect to a server. A peer holds a place from its request until its process exits. */
export class Admission {
  private places = 0;
  private readonly placesByAddress = new Map<string, number>();
  private readonly authenticating = new Set<() => void>();
  private readonly trusted: Trust;
  private readonly middleware: Chain | undefined;
  private onAuthenticated: (() => void) | undefined;

  constructor(private readonly server: Server) {
    this.trusted = trustIn(server.spec.trustProxy);
    this.middleware = middlewareAt(server.slot);
  }

  consider(handshake: IncomingHandshake): void {
    const address = peerAddress(handshake, this.trusted);
    const refuse = this.refuse.bind(this, handshake);
    const { maxConnections = 65_536, maxConnectionsPerAddress = Infinity } = this.server.spec;

    if (this.server.ending) return refuse('shutdown', { status: 503, headers: RETRY_LATER, body: 'Shutting down.' });
    if (handshake.problem) return refuse('protocol', handshake.problem);
    const offered = offeredProtocols(handshake.headers);
    if (!Array.isArray(offered)) return refuse('protocol', offered);
    if (!this.fromAllowedPage(handshake)) {
      const detail = `a page from ${quoted(handshake.headers.origin)} may not connect. To allow it, add it to the origins option.`;
      return refuse('origin', { status: 403, body: 'This origin may not connect.' }, detail);
    }
    if (this.places >= maxConnections) {
      const answer = { status: 503, headers: RETRY_LATER, body: 'Too many connections.' };
      return refuse('max_connections', answer, `maxConnections (${maxConnections}) is reached.`);
    }
    if ((this.placesByAddress.get(address) ?? 0) >= maxConnectionsPerAddress) {
      const answer = { status: 429, headers: RETRY_LATER, body: 'Too many connections from this address.' };
      return refuse(
        'max_connections_per_address',
        answer,
        `maxConnectionsPerAddress (${maxConnectionsPerAddress}) is reached.`,
      );
    }

    this.count(address, 1);
    const applicant = { handshake, address, offered };
    // In a context of its own, since handshakes may share a socket.
    if (this.server.handler.authenticate || this.middleware)
      inContext(currentContext(), () => this.authenticate(applicant));
    else this.conclude(applicant, () => this.accept(applicant, undefined));
  }

  /** The log is told what the peer is, unless there is more to say. */
  refuse(handshake: IncomingHandshake, cause: string, answer: HttpAnswer, detail = String(answer.body ?? '')): void {
    const address = peerAddress(handshake, this.trusted);
    handshake.refuse(answer);
    this.server.report({ type: 'refuse', status: answer.status, cause, detail, address });
  }

  /** An ordinary request that was meant as a handshake has been answered. */
  noteBroken({ headers, socket }: IncomingMessage, status: number, detail: string): void {
    const address = peerAddress({ headers, remoteAddress: socket?.remoteAddress }, this.trusted);
    this.server.report({ type: 'refuse', status, cause: 'protocol', detail, address });
  }

  /** Frees the place of a connection that has exited. */
  leave(address: string): void {
    this.count(address, -1);
  }

  /** Resolves once nobody waits for `authenticate`. */
  settle(): Promise<void> {
    return new Promise((resolve) => (this.authenticating.size === 0 ? resolve() : (this.onAuthenticated = resolve)));
  }

  /** Turns away those who still wait for `authenticate`. */
  close(): void {
    for (const abandon of this.authenticating) abandon();
  }

  private count(address: string, change: number): void {
    this.places += change;
    if (this.server.spec.maxConnectionsPerAddress === undefined) return;
    const places = (this.placesByAddress.get(address) ?? 0) + change;
    if (places > 0) this.placesByAddress.set(address, places);
    else this.placesByAddress.delete(address);
  }

  private fromAllowedPage({ headers, remoteAddress }: IncomingHandshake): boolean {
    if (headers.origin === undefined) return true;
    const forwarded = this.trusted(remoteAddress) ? headers['x-forwarded-host'] : undefined;
    const host = typeof forwarded === 'string' ? forwarded.split(',')[0]?.trim() : headers.host;
    try {
      const { origin } = headers;
      return runAs(this.server.hookOwner, () => originAllowed(this.server.spec.origins, origin, host));
    } catch (error) {
      this.server.report({ type: 'warning', detail: `The origins function threw: ${describe(error)}`, error });
      return false;
    }
  }

  private authenticate(applicant: Applicant): void {
    const { handshake, address, offered } = applicant;
    const { socket } = handshake;
    const { handshakeTimeout = 10_000 } = this.server.spec;
    const { hookOwner } = this.server;
    const controller = new AbortController();
    const request = (applicant.request = upgradeRequest(handshake, address, offered, controller));

    const settle = (decide: () => boolean): void => {
      if (!this.authenticating.delete(abandon)) return;
      clearTimeout(timer);
      socket.off('data', early).off('end', left).off('close', left).pause();
      if (!this.conclude(applicant, decide)) runAs(hookOwner, () => controller.abort());
      if (this.authenticating.size === 0) this.onAuthenticated?.();
    };
    const turnAway = (cause: string, answer: HttpAnswer, detail?: string): void =>
      settle(() => (this.refuse(applicant.handshake, cause, answer, detail), false));
    const abandon = (): void => turnAway('shutdown', { status: 503, headers: RETRY_LATER, body: 'Shutting down.' });
    const left = (): void => settle(() => (socket.destroy(), false));
    // Reading on is what shows that the peer has left.
    const early = (chunk: Buffer): void => {
      handshake.head = Buffer.concat([handshake.head, chunk]);
      if (handshake.head.length > MAX_EARLY_BYTES) left();
    };
    const timer = setTimeout(() => {
      turnAway(
        'auth_timeout',
        { status: 504 },
        `authenticate took longer than handshakeTimeout (${handshakeTimeout} ms).`,
      );
    }, handshakeTimeout);

    const answered = (outcome: unknown): void => {
      if (outcome instanceof Refused) turnAway('auth', outcome.answer, reasonIn(outcome.answer));
      else if (!outcome) turnAway('auth', { status: 401 }, 'authenticate gave no identity.');
      else settle(() => this.accept(applicant, outcome as Identity));
    };
    let origin: Origin | undefined;
    const threw = (error: unknown): void => {
      if (isA(error, Refused)) return answered(error);
      const fail = (): never => {
        throw error;
      };
      inContext(origin && origin.error === error ? origin.context : currentContext(), () => settle(fail));
    };
    this.authenticating.add(abandon);
    socket.on('data', early).on('end', left).on('close', left);
    new Promise((resolve) => resolve(runAs(hookOwner, () => this.identify(request, (seen) => (origin = seen))))).then(
      answered,
      threw,
    );
  }

  private identify(request: UpgradeRequest, failed: (origin: Origin) => void): unknown {
    const { middleware, server } = this;
    const { handler, path, kind } = server;
    const identify = (): unknown => (handler.authenticate ? handler.authenticate(request) : ANYONE);
    if (!middleware) return identify();
    const nobody = {
      user: undefined,
      self: undefined,
      conn: undefined,
      room: undefined,
      reject() {},
      isAbort: () => false,
    };
    return intercept(
      middleware,
      { callback: 'authenticate', message: request, path, kind, ...nobody },
      identify,
      failed,
    );
  }

  /** Runs the last step, which says whether the peer got in. Whatever else happens, its place is freed. */
  private conclude(applicant: Applicant, decide: () => boolean): boolean {
    try {
      if (decide()) return true;
    } catch (error) {
      this.server.report({ type: 'crash', error, lastMessage: 'a handshake', state: null });
      this.refuse(applicant.handshake, 'error', { status: 500 });
    }
    this.leave(applicant.address);
    return false;
  }

  private accept(applicant: Applicant, identity: Identity | undefined): boolean {
    const { handshake, address } = applicant;
    const { server } = this;
    const anonymous = NO_USER in Object(identity) && identity?.user === undefined && identity?.id === undefined;
    if (identity)
      demand(
        checkIdentity,
        anonymous ? { ...identity, user: 0 } : identity,
        `${server.path}: authenticate`,
        'its result',
      );
    const rival = identity?.id === undefined ? undefined : server.runtime.rooms.connection(String(identity.id));
    if (rival && rival.user !== String(identity?.user)) {
      this.refuse(applicant.handshake, 'id_taken', { status: 409, body: 'That connection id is in use.' });
      return false;
    }

    const protocol = identity?.protocol ?? this.chooseProtocol(applicant);
    if (protocol !== undefined && !applicant.offered.includes(protocol)) {
      throw new Error(`the peer did not offer the subprotocol '${protocol}'. Choose one of request.protocols.`);
    }
    const accepted = acceptRequest(handshake, protocol, server.settings.extensions);
    if ('status' in accepted) {
      this.refuse(handshake, 'protocol', accepted);
      return false;
    }

    const status = handshake.accept(
      identity?.headers ? mergeHeaders(identity.headers, accepted.headers) : accepted.headers,
    );
    const { url, params, socket, head, httpVersion } = handshake;
    if (identity?.id !== undefined) server.runtime.rooms.replace(String(identity.id), String(identity.user));
    server.adopt(
      (owner) => new Link({ socket, head, deflate: accepted.agreed[0] }, new SendQueue(), server.settings, owner),
      { url, params, headers: handshake.headers, address, protocol, status, httpVersion },
      identity,
    );
    return true;
  }

  private chooseProtocol({ handshake, address, offered, request }: Applicant): string | undefined {
    const { protocols } = this.server.spec;
    if (offered.length === 0 || protocols === undefined) return offered[0];
    if (typeof protocols !== 'function') return protocols.find((protocol) => offered.includes(protocol));
    const seen = request ?? upgradeRequest(handshake, address, offered, new AbortController());
    return runAs(this.server.hookOwner, () => protocols(offered, seen)) || undefined;
  }
}
