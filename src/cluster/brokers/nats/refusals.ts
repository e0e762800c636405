import type { BrokerRefusal } from '../../broker.js';
import { refusal, remedyIn, type Remedies } from '../../refusals.js';

export const TOO_MANY_SUBSCRIPTIONS = /maximum subscriptions/i;
const ENABLE_JETSTREAM =
  'Global children need JetStream: start nats-server with -js, and enable JetStream for the account.';

/** An -ERR has no code, so it is known by its text. */
const SERVER: Remedies = [
  [/authentication (expired|revoked)/i, "Renew the node's NATS credentials."],
  [/authentication timeout/i, "Raise the server's authorization timeout, or find what blocks the node's event loop."],
  [/authorization violation/i, 'Check the user and password, token or credentials given to nats().'],
  [TOO_MANY_SUBSCRIPTIONS, 'Raise max_subscriptions: a node needs one for each room and user that it serves.'],
  [/maximum (account active )?connections/i, 'Raise max_connections for the server or the account.'],
  [/maximum payload|max_payload/i, 'Raise max_payload for the server or the account, or send smaller messages.'],
  [/maximum control line/i, "Raise the server's max_control_line, or use shorter names."],
  [/slow consumer/i, "Raise the server's max_pending and write_deadline, or find what blocks the node's event loop."],
  [/stale connection/i, "Raise the server's ping_interval, or find what blocks the node's event loop."],
  [/tls required|secure connection/i, 'Use a tls:// URL.'],
];

const TLS: Remedies = [
  [/does not support 'tls'/, 'Turn on TLS at the server, or use a nats:// URL without the tls option.'],
  [/certificate|altnames/i, "Check tls.ca, the names in the server's certificate, and any tls.cert and tls.key."],
];

const JETSTREAM: Remedies = [
  [/not enabled/i, ENABLE_JETSTREAM],
  [/temporarily unavailable|offline/i, 'If this lasts, bring back a majority of the servers that keep the leases.'],
  [/maximum number of streams/i, "Raise the account's max_streams: the leases need one."],
  [/max bytes/i, 'Make the lease bucket by hand, with a history of 1 and a size limit.'],
  [
    /storage|resource|space|maximum (bytes|messages)/i,
    "Free some JetStream file storage, or raise the server's max_file_store, the account's max_file or the bucket's limits.",
  ],
  [/peers|replicas/i, 'Run as many JetStream servers as there are replicas, or lower the replicas option.'],
];

export function serverRefusal(error: unknown): BrokerRefusal {
  return refusal(error, remedyIn(SERVER, error) ?? "Look for the cause in the NATS server's log.");
}

export function jetStreamRefusal(error: unknown): BrokerRefusal {
  return refusal(error, remedyIn(JETSTREAM, error) ?? "Check the lease bucket's settings, and the NATS server's log.");
}

/** Names one pattern for all of an app's channels, so that a thousand rooms are one line of the log. */
export function permissionRefusal(error: unknown, verb: 'publish' | 'subscribe', subject: string): BrokerRefusal {
  const pattern = subject.startsWith('$JS.')
    ? subject
    : `${subject.split('.', subject[0] === '$' ? 2 : 1).join('.')}.>`;
  return refusal(error, `Allow the NATS user to ${verb} to ${pattern} in its permissions.`);
}

/** A refusal if the server said no or TLS failed, and otherwise an outage. */
export function connectFailure(error: unknown): Error {
  if (!(error instanceof Error)) return new Error('the connection closed');
  if (/^(Protocol|Authorization|UserAuthenticationExpired)Error$/.test(error.name)) return serverRefusal(error);
  const remedy = remedyIn(TLS, error);
  return remedy ? refusal(error, remedy) : error;
}
