// One connection of node-redis, and what its errors mean.
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import * as library from 'redis';
import type { RedisClientOptions, RedisClientType } from 'redis';
import { microtask } from '../../../base/turns.js';
import { adoptingSockets } from '../../given-up.js';
import { refusal, remedyIn, type Remedies } from '../../refusals.js';
import type { ClientSettings, RedisAddress } from './options.js';

export type Client = RedisClientType;

/** node-redis writes no more in one turn of the event loop than this. The link has a limit of its own on what waits. */
const WRITE_BUFFER = 2 ** 27;

const CREDENTIALS = 'Check the user and password that this node gives Redis.';
const ACL = "Allow it in the ACL of this node's user: the manual's page on clustering lists what is needed.";
const REPLICA = 'That server is a replica. Give the address of the primary, or of a sentinel.';
const MOVING = 'The cluster is moving slots, and sockvisor follows. If it goes on, run redis-cli --cluster check.';

const REMEDIES: Remedies = [
  [['NOAUTH', 'WRONGPASS'], CREDENTIALS],
  [['NOPERM'], ACL],
  [['OOM'], 'Redis is full. Raise its maxmemory, or free some.'],
  [['MISCONF'], 'Redis cannot save to disk. Look at its log.'],
  [['NOREPLICAS'], 'Redis has fewer replicas than its min-replicas-to-write. Bring them back.'],
  [['READONLY', 'MASTERDOWN'], REPLICA],
  [['MOVED', 'ASK', 'TRYAGAIN'], MOVING],
  [['CLUSTERDOWN'], 'The cluster has slots with no primary. Run redis-cli --cluster check.'],
  [['LOADING'], 'Redis is still starting. Wait for it.'],
  [['BUSY'], 'A script is blocking Redis. Wait for it, or use SCRIPT KILL.'],
  [['DENIED'], 'Redis is in protected mode. Give it a password.'],
  // These come with the code ERR, which says nothing.
  [/invalid (username-)?password|without any password/i, CREDENTIALS],
  [/\b(ACL|NOPERM)\b|no permissions|can't (run|access|publish)/i, ACL],
  [/non local key/i, MOVING],
  [/max number of clients/i, "Raise Redis's maxclients: a node needs three connections."],
  [/DB index|SELECT is not allowed/i, 'Leave out the database number, and use prefix to keep apps apart.'],
  [/unknown command/i, 'Use Redis 6.2 or later, with that command enabled.'],
];

export const isReply = (error: unknown): error is Error => error instanceof library.ErrorReply;

/** An error's first word. Before Redis 7, that of a command in a script comes later, after a dash. */
export function codeOf(error: unknown): string | undefined {
  if (!isReply(error)) return undefined;
  return /^(?:ERR Error running script .*? -(?=[A-Z]+ ))?([A-Z]+)/.exec(error.message)?.[1];
}

/** A refusal with its remedy, if it is Redis that said no. */
export function explained(error: unknown): unknown {
  if (/CERT|^ERR_SSL_/.test(String((error as NodeJS.ErrnoException | undefined)?.code))) {
    return refusal(
      error,
      "Check TLS: Redis's authority goes in socket.ca, and this node's certificate in socket.cert and socket.key.",
    );
  }
  if (!isReply(error)) return error;
  return refusal(error, remedyIn(REMEDIES, error, codeOf(error)) ?? "Look at Redis's log and configuration.");
}

/** The same settings for another server. Its certificate may name either, since servers give each other's IP addresses. */
export function movedTo(settings: ClientSettings, { host, port }: RedisAddress): ClientSettings {
  const { path: _, host: first, ...socket } = settings.socket;
  const either = (name: string, certificate: PeerCertificate): Error | undefined =>
    checkServerIdentity(name, certificate) && checkServerIdentity(String(first), certificate);
  return { ...settings, socket: { ...(socket.tls ? { checkServerIdentity: either } : {}), ...socket, host, port } };
}

/** Connects, with no retry. The client is destroyed when `signal` aborts. */
export async function openClient(
  settings: ClientSettings,
  signal: AbortSignal,
  lost: (error: unknown) => void,
): Promise<Client> {
  signal.throwIfAborted();
  let client: Client | undefined;
  let connected = false;
  const close = (): void => void (client?.isOpen && client.destroy());
  async function open(): Promise<Client> {
    const socket = { highWaterMark: WRITE_BUFFER, ...settings.socket, reconnectStrategy: false };
    // The link has one deadline for all its commands, where the client would set a timer for each.
    client = library.createClient({
      commandOptions: { timeout: undefined },
      ...settings,
      socket,
    } as RedisClientOptions) as Client;
    client.on('error', (error) => connected && !signal.aborted && lost(explained(error)));
    await client.on('connect', () => signal.aborted && close()).connect();
    return client;
  }
  // Afterwards, so that the socket can be reset before the client closes it.
  signal.addEventListener('abort', () => microtask(close), { once: true });
  try {
    const opened = await adoptingSockets(signal, open, { most: settings.socket.tls ? 0 : 1, isPlain: () => true });
    signal.throwIfAborted();
    connected = true;
    return opened;
  } catch (error) {
    close();
    throw explained(error);
  }
}

/** Sends a command whose reply may have strings that are not text. */
export function withBuffers(client: Client, command: (string | Buffer)[]): Promise<unknown> {
  return client.sendCommand(command, { typeMapping: { [library.RESP_TYPES.BLOB_STRING]: Buffer } });
}

/** A map reply, which in RESP2 is a flat list. It leaves out what is nested, which may have no form as a string. */
export function fieldsOf(reply: unknown): Record<string, string | undefined> {
  const list = Array.isArray(reply)
    ? reply
    : reply instanceof Map
      ? [...reply].flat()
      : Object.entries(reply as object).flat();
  const isNested = (value: unknown): boolean => typeof value === 'object' && !Buffer.isBuffer(value);
  return Object.fromEntries(
    list.flatMap((key: unknown, at) =>
      at % 2 === 0 && !isNested(list[at + 1]) ? [[String(key), String(list[at + 1])]] : [],
    ),
  );
}

/** For a question that an ACL or a proxy may turn down with no harm done. */
export async function askIfAllowed(client: Client, ...command: string[]): Promise<unknown> {
  try {
    return await client.sendCommand(command);
  } catch (error) {
    if (isReply(error) && !/^(NOAUTH|WRONGPASS|DENIED)|max number of clients/.test(error.message)) return undefined;
    throw explained(error);
  }
}

/** Its mode, role and version, as far as it tells. No ACL can deny HELLO, which Redis has had in this form since 6.2. */
export async function helloFrom(client: Client): Promise<Record<string, string | undefined>> {
  const hello = await askIfAllowed(client, 'HELLO');
  if (hello) return fieldsOf(hello);
  const info = String((await askIfAllowed(client, 'INFO')) ?? '');
  const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  return {
    mode: field('redis_mode'),
    role: field('role')?.replace('slave', 'replica'),
    version: field('redis_version'),
  };
}
