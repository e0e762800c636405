import type { SecureContext, TlsOptions } from 'node:tls';
import { contained, unowned, type Owner } from '../base/owners.js';

/** Node calls these with what a peer sent, and catches nothing. A failure here fails that one handshake. */
export function withOwnedCallbacks(tls: TlsOptions, hookOwner: Owner): TlsOptions {
  const { SNICallback, pskCallback } = tls;
  const owned = { ...tls };
  if (pskCallback) {
    owned.pskCallback = function (...offer) {
      return contained(hookOwner, () => pskCallback.apply(this, offer)) ?? null;
    };
  }
  if (SNICallback) {
    owned.SNICallback = function (name, callback) {
      let pending: typeof callback | undefined = callback;
      const answer = (error: Error | null, context?: SecureContext): void => {
        const first = pending;
        pending = undefined;
        unowned(() => first?.(error, context));
      };
      const strayed = (error: unknown): void => {
        hookOwner.strayed(error);
        answer(new Error('SNICallback failed', { cause: error }));
      };
      contained({ ...hookOwner, strayed }, () => SNICallback.call(this, name, answer));
    };
  }
  return owned;
}
