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

/** JetStream's error codes, by what is to be done about them. */
export const CODES = {
  notEnabled: [10039, 10076],
  unavailable: [10008, 10118, 10194],
  tooManyStreams: [10027],
  needsMaxBytes: [10113],
  // 10077 is any failure to store.
  noSpace: [10002, 10023, 10028, 10047, 10077, 10122],
  tooFewServers: [10005, 10074],
} as const;
/** Why no servers could be found for a stream is only in the text. */
export const NO_PEER_HAS_SPACE = /peers.*(storage|resource)/i;
export const RUN_MORE_SERVERS = 'Run as many JetStream servers as there are replicas, or lower the replicas option.';
const FREE_STORAGE =
  "Free some JetStream file storage, or raise the server's max_file_store, the account's max_file or the bucket's limits.";

const JETSTREAM: Remedies = [
  [CODES.notEnabled, ENABLE_JETSTREAM],
  [CODES.unavailable, 'If this lasts, bring back a majority of the servers that keep the leases.'],
  [CODES.tooManyStreams, "Raise the account's max_streams: the leases need one."],
  [CODES.needsMaxBytes, 'Make the lease bucket by hand, with a history of 1 and a size limit.'],
  [CODES.noSpace, FREE_STORAGE],
  [NO_PEER_HAS_SPACE, FREE_STORAGE],
  [CODES.tooFewServers, RUN_MORE_SERVERS],
];

export function serverRefusal(error: unknown): BrokerRefusal {
  return refusal(error, remedyIn(SERVER, error) ?? "Look for the cause in the NATS server's log.");
}

export function jetStreamRefusal(error: unknown, code: number): BrokerRefusal {
  return refusal(
    error,
    remedyIn(JETSTREAM, error, code) ?? "Check the lease bucket's settings, and the NATS server's log.",
  );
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
