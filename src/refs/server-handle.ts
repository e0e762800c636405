import type { SecureContextOptions } from 'node:tls';
import type { Ref, Serving } from '../public/refs.js';
import type { ServerAddress } from '../public/server.js';
import { SockvisorError } from '../base/errors.js';
import { Server } from '../server/server.js';
import { narrow } from './locator.js';
import { LOCATOR, ProcessHandle, REF_TO } from './process-handle.js';

/** What a ref to a server can do. */
export abstract class ServerHandle extends ProcessHandle implements Serving<Ref> {
  address(): ServerAddress {
    const { address } = narrow(this[LOCATOR].running(), Server, 'address').listener;
    if (address) return address;
    throw new SockvisorError('NOT_CONNECTED', `${this.path} is not listening. Wait until its HTTP server is.`);
  }

  /** A pool has them too. */
  connections(): Ref[] {
    const process = this[LOCATOR].latest();
    if (!process.standsForChildren) throw process.unsupported('connections');
    return [...process.children()].flatMap(({ live }) => (live ? this[REF_TO](live) : []));
  }

  setCertificate(certificate: SecureContextOptions): void {
    narrow(this[LOCATOR].running(), Server, 'certificate').listener.setCertificate(certificate);
  }
}
