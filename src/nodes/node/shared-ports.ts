// This takes the place of node:cluster's own way of sharing a port.
// That loses a socket that is on its way to a node which dies, closes a port while its only node is
// being replaced, and tells servers on port 0 apart by a count that drifts when one restarts.
import cluster from 'node:cluster';
import { Server } from 'node:net';
import { resolve } from 'node:path';
import { constants } from 'node:os';
import { Server as TlsServer } from 'node:tls';
import { interceptListening, type Listened, type ListenHandle, type ListenQuery } from '../../base/node-internals.js';
import { MAX_DELAY } from '../../base/options.js';
import { unowned } from '../../base/owners.js';
import { WINDOWS } from '../../base/private-folder.js';
import type { Endpoint } from '../../base/endpoint.js';
import type { Place, PrimaryApi } from '../protocol.js';

/** libuv's flag. */
const IPV6_ONLY = 1;

/** A TLS server's ticket keys, in the form that a primary of any release passes on. */
type Tickets = { ticketKeys: string };

/** Has the primary listen for every server of this node, ours or not, and takes the sockets that it deals out. */
export class SharedPorts {
  private readonly handles = new Map<number, ListenHandle>();
  private readonly known = new WeakMap<Server, { path: string; reusePort?: boolean }>();
  private unnamed = 0;

  constructor(private readonly primary: Endpoint<PrimaryApi>) {}

  /** Before anything listens. */
  install(): void {
    interceptListening(cluster, (server, query, done) => {
      const ours = server instanceof Server && (query.fd ?? -1) < 0;
      if (ours) void this.listen(server, query, done);
      return ours;
    });
  }

  introduce(server: Server, about: { path: string; reusePort?: boolean }): void {
    this.known.set(server, about);
  }

  accept(id: number, socket: { close(): void } | undefined): boolean {
    const handle = this.handles.get(id);
    if (!socket) return false;
    if (!handle?.onconnection) return (socket.close(), false);
    // A tick later, so that a throw in a 'connection' listener is the program's, and not taken for a refusal.
    process.nextTick(() => handle.onconnection?.(0, socket));
    return true;
  }

  private placeOf(server: Server, { address, port, flags = 0, backlog, readableAll, writableAll }: ListenQuery): Place {
    if (!this.known.has(server)) this.known.set(server, { path: `#${port === 0 ? ++this.unnamed : 0}` });
    const { path: label = '', reusePort } = this.known.get(server) ?? {};
    const options = {
      backlog: backlog || undefined,
      ipv6Only: Boolean(flags & IPV6_ONLY),
      reusePort,
      readableAll,
      writableAll,
    };
    const where =
      port >= 0
        ? { address, port }
        : { address: WINDOWS || address?.startsWith('\0') ? address : resolve(address ?? '') };
    const tickets = server instanceof TlsServer ? { ticketKeys: server.getTicketKeys().toString('hex') } : undefined;
    return { ...where, label, options, tickets };
  }

  private async listen(server: Server, query: ListenQuery, done: Listened): Promise<void> {
    // As a real `listen` would, it keeps the program from ending meanwhile.
    const hold = unowned(() => setTimeout(() => {}, MAX_DELAY));
    const answer = await this.primary
      .ask('listen', this.placeOf(server, query))
      .catch(() => ({ errno: -constants.errno.ECANCELED }));
    clearTimeout(hold);
    // Outside the promise, since an 'error' event with no listener must be an uncaught exception.
    if ('errno' in answer) return process.nextTick(done, answer.errno, null);
    const { id, sockname, tickets } = answer;
    if (tickets) (server as TlsServer).setTicketKeys(Buffer.from((tickets as Tickets).ticketKeys, 'hex'));
    const handle: ListenHandle = {
      close: () =>
        void (this.handles.get(id) === handle && this.handles.delete(id) && this.primary.tell('unlisten', id)),
      listen: () => 0,
      ref() {},
      unref() {},
      ...(sockname && { getsockname: (out: object) => (Object.assign(out, sockname), 0) }),
    };
    this.handles.set(id, handle);
    done(0, handle);
  }
}
