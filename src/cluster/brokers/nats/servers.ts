import { isIP } from 'node:net';
import { connect, type NatsConnection, type NodeConnectionOptions } from '@nats-io/transport-node';
import { firstToAnswer } from '../../first-to-answer.js';
import { adoptingSockets } from '../../given-up.js';
import { errorInGreeting, wasCutOff } from './greeting.js';
import { settingsFor } from './options.js';
import { connectFailure, serverRefusal } from './refusals.js';

interface Server {
  readonly url: URL;
  /** The name in its certificate, where it was advertised by its IP address. */
  readonly tlsName?: string | undefined;
}

export interface Dialled {
  readonly client: NatsConnection;
  /** Notes the servers that this one now advertises. */
  learn(): void;
  hasAlternative(): boolean;
}

/** The servers that a broker was given or has been told of. It outlives each connection. */
export class Servers {
  private readonly configured: Server[];
  private advertised: Server[] = [];
  /** When each address was last tried, as a count of attempts. */
  private readonly tried = new Map<string, number>();
  private attempts = 0;

  constructor(
    urls: readonly URL[],
    private readonly settings: NodeConnectionOptions,
  ) {
    this.configured = this.shuffled(urls.map((url) => ({ url })));
  }

  /** Connects to the first server that lets the node in. */
  dial(signal: AbortSignal): Promise<Dialled> {
    const oneByOne = this.inTurn().map((server) => [server]);
    return firstToAnswer(oneByOne, signal, async (server, attempt) => {
      this.tried.set(server.url.host, ++this.attempts);
      const client = await this.open(server, attempt.signal);
      return { client, learn: () => this.learn(server, client), hasAlternative: () => this.inTurn().length > 1 };
    });
  }

  /** The longest untried first, which puts the server that was just lost last. */
  private inTurn(): Server[] {
    const all = new Map<string, Server>();
    for (const server of [...this.configured, ...this.advertised]) {
      if (!all.has(server.url.host)) all.set(server.url.host, server);
    }
    for (const host of this.tried.keys()) if (!all.has(host)) this.tried.delete(host);
    const last = ({ url }: Server): number => this.tried.get(url.host) ?? 0;
    return [...all.values()].sort((a, b) => last(a) - last(b));
  }

  private async open({ url, tlsName }: Server, signal: AbortSignal): Promise<NatsConnection> {
    const settings = settingsFor(url, this.settings);
    if (tlsName) settings.tls = { ...{ servername: tlsName }, ...settings.tls };
    try {
      return await connectUntil(signal, settings);
    } catch (error) {
      const said = !signal.aborted && wasCutOff(error) && (await errorInGreeting(url, signal));
      throw said ? serverRefusal(new Error(said)) : connectFailure(error);
    }
  }

  private learn(from: Server, { info }: NatsConnection): void {
    if (this.settings.ignoreClusterUpdates || !info?.connect_urls?.length) return;
    const encrypted = info.tls_required || (info.tls_available && this.settings.tls !== null);
    const name = hasIpAddress(from.url) ? from.tlsName : from.url.hostname;
    const servers = info.connect_urls.map((address) => {
      const url = new URL(from.url);
      url.host = address;
      if (encrypted) url.protocol = 'tls:';
      return { url, tlsName: encrypted && hasIpAddress(url) ? name : undefined };
    });
    this.advertised = this.shuffled(servers);
  }

  private shuffled(servers: Server[]): Server[] {
    if (this.settings.noRandomize) return servers;
    const drawn = servers.map((server) => ({ server, lot: Math.random() }));
    return drawn.sort((a, b) => a.lot - b.lot).map(({ server }) => server);
  }
}

function hasIpAddress({ hostname }: URL): boolean {
  return hostname.startsWith('[') || isIP(hostname) !== 0;
}

/** The client cannot be aborted, and leaves its socket open for good if the server never greets it. */
async function connectUntil(signal: AbortSignal, settings: NodeConnectionOptions): Promise<NatsConnection> {
  const isPlain = ({ info }: NatsConnection): boolean => !settings.tls && !info?.tls_required && !info?.tls_available;
  const client = await adoptingSockets(signal, () => connect(settings), { isPlain });
  if (signal.aborted) await client.close();
  return client;
}
