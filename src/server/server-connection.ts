import type { Identity } from '../public/authentication.js';
import type { Upgrade } from '../public/conn.js';
import { currentContext } from '../base/contexts.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { Connection } from '../connection/connection.js';
import { warnOfTextCode } from '../handler/extra-argument.js';
import { NORMAL, type ExitReason } from '../process/exit.js';
import type { Slot } from '../process/slot.js';
import type { Kind } from '../process/spec.js';
import type { Transport } from '../wire/link/transport.js';
import type { Server } from './server.js';

/** One accepted socket. It lives as long as its link, and its crash is nobody else's business. */
export class ServerConnection extends Connection {
  declare readonly parent: Server;
  private readonly userId: string | undefined;

  constructor(
    server: Server,
    slot: Slot,
    readonly id: string,
    public upgrade: Upgrade,
    identity: Identity | undefined,
  ) {
    super(server.runtime, slot, server, server.settings);
    this.userId = identity?.user === undefined ? undefined : String(identity.user);
    this.data = identity?.data;
  }

  override get kind(): Kind {
    return 'connection';
  }

  override get user(): string | undefined {
    return this.userId;
  }

  /** Takes the transport, and runs `init` and `open`. */
  serve(transport: Transport, expiresAt: Identity['expiresAt']): void {
    this.attach(transport);
    if (expiresAt !== undefined) this.expireAt(expiresAt);
    // That of its own handshake.
    const context = currentContext();
    this.begin(context);
    if (!this.ending) this.mailbox.offer({ run: () => this.handleOpen(), context });
  }

  close(code?: number, reason = ''): void {
    warnOfTextCode(this, code);
    this.transport?.close('local', code, String(reason));
  }

  override mayHaveRooms(count: number): boolean {
    if (count <= (this.parent.spec.maxRooms ?? 1000)) return true;
    this.transport?.close('room_limit', undefined, 'too many rooms');
    return false;
  }

  protected override started(): void {
    this.enterOpen();
    this.report({ type: 'open', url: hideUrlSecrets(this.upgrade.url) });
    this.confirmStart();
  }

  protected override handleOpen(): unknown {
    const result = super.handleOpen();
    this.transport?.ownerOpened?.();
    return result;
  }

  protected disconnected(): void {
    this.stop(NORMAL);
  }

  protected crashedTooOften(reason: ExitReason): void {
    this.stop(reason, { discard: true });
  }
}
