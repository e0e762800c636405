// Asks a server, a sentinel or a cluster where the primaries are. node-redis's own clients for those redial and queue
// by themselves, out of the link's sight, so only its plain client is used.
import { within } from '../../../base/clock.js';
import { describe } from '../../../base/errors.js';
import { firstToAnswer } from '../../first-to-answer.js';
import { isRefusal, refusal } from '../../refusals.js';
import { askIfAllowed, explained, fieldsOf, helloFrom, movedTo, openClient, type Client } from './client.js';
import type { ClientSettings, RedisAddress, RedisSettings } from './options.js';

export const SLOTS = 16_384;
const MAX_HEARD_OF = 8;
const ANSWER_TIMEOUT_MS = 2000;

export interface Primary {
  /** Equal for the same server. */
  readonly id: string;
  readonly settings: ClientSettings;
}

export interface Layout {
  /** Each primary with slots that it serves. Outside a cluster there is one, with all. */
  readonly ranges: readonly { from: number; to: number; primary: Primary }[];
  readonly clustered: boolean;
  readonly sharded: boolean;
}

type SlotsReply = [from: number, to: number, ...servers: [host: unknown, port: number][]][];
interface Informant {
  readonly client: Client;
  readonly seed: ClientSettings;
  readonly controller: AbortController;
  /** A lone server that was only heard of stands in until one that the user named is back. */
  lasting: boolean;
}

const idOf = ({ socket }: ClientSettings): string =>
  String(socket.path ?? `${String(socket.host)}:${String(socket.port ?? 6379)}`);

/** One for each connection of the link. `heardOf` outlasts them: the other sentinels, or servers of the cluster. */
export class Locator {
  private informant: Informant | undefined;

  constructor(
    private readonly settings: RedisSettings,
    private readonly heardOf: Map<string, ClientSettings>,
    private readonly signal: AbortSignal,
  ) {}

  async locate(): Promise<Layout> {
    const { informant } = this;
    if (!informant) return this.askAround();
    try {
      return await within(ANSWER_TIMEOUT_MS, this.ask(informant), () => 'no answer');
    } catch (error) {
      informant.controller.abort();
      this.informant = undefined;
      throw error;
    }
  }

  /** Nearly all at once, so that one that hangs costs little. The first to answer is asked from then on. */
  private async askAround(): Promise<Layout> {
    const { seeds } = this.settings;
    const others = [...this.heardOf].filter(([id]) => !seeds.some((seed) => idOf(seed) === id)).map(([, seed]) => seed);
    const tryOne = async (seed: ClientSettings, controller: AbortController): Promise<[Informant, Layout]> => {
      const client = await this.open(seed, controller.signal);
      const informant = { client, seed, controller, lasting: seeds.includes(seed) };
      return [informant, await this.ask(informant)];
    };
    const [informant, layout] = await firstToAnswer([seeds, others], this.signal, (seed, controller) =>
      within(2 * ANSWER_TIMEOUT_MS, tryOne(seed, controller), () => `no answer within ${2 * ANSWER_TIMEOUT_MS} ms`),
    );
    if (informant.lasting) this.informant = informant;
    else informant.controller.abort();
    return layout;
  }

  private async open(seed: ClientSettings, signal: AbortSignal): Promise<Client> {
    try {
      return await openClient(seed, signal, () => {});
    } catch (error) {
      // Sentinels often have no password, or no such user, where their servers do.
      if (!isRefusal(error) || !/^WRONGPASS|without any password/.test(describe(error))) throw error;
      const anonymous = { ...seed, username: undefined, password: undefined, credentialsProvider: undefined };
      const client = await openClient(anonymous, signal, () => {}).catch(() => undefined);
      if (client && (await helloFrom(client).catch(() => undefined))?.mode === 'sentinel') return client;
      throw error;
    }
  }

  private async ask(informant: Informant): Promise<Layout> {
    const { mode, role, version = '' } = await helloFrom(informant.client);
    try {
      if (mode === 'cluster') {
        informant.lasting = true;
        const named = await this.askCluster(informant);
        // The only primary needs no other address than the one that reached it.
        const alone = role === 'master' && new Set(named.map(({ primary }) => primary.id)).size === 1;
        const settings = { ...this.settings.client, socket: informant.seed.socket };
        const ranges = alone ? named.map((range) => ({ ...range, primary: { id: idOf(settings), settings } })) : named;
        return { ranges, clustered: true, sharded: this.settings.sharded ?? Number.parseInt(version) >= 7 };
      }
      const address =
        mode === 'sentinel'
          ? await this.askSentinel(informant)
          : role === 'replica'
            ? await this.askReplica(informant)
            : undefined;
      const settings = address
        ? this.at(this.settings.client, address)
        : { ...this.settings.client, socket: informant.seed.socket };
      if (role === 'replica' && address) this.remember([this.at(informant.seed, address)]);
      informant.lasting ||= mode === 'sentinel';
      return {
        ranges: [{ from: 0, to: SLOTS - 1, primary: { id: idOf(settings), settings } }],
        clustered: false,
        sharded: false,
      };
    } catch (error) {
      throw explained(error);
    }
  }

  private async askReplica({ client }: Informant): Promise<RedisAddress> {
    const [, host, port] = ((await askIfAllowed(client, 'ROLE')) ?? []) as unknown[];
    if (Number(port) > 0) return { host: String(host), port: Number(port) };
    throw refusal(
      'it is a replica',
      'Give the address of the primary or of a sentinel, or allow ROLE, so that sockvisor can find the primary.',
    );
  }

  private async askSentinel({ client, seed }: Informant): Promise<RedisAddress> {
    const list = async (...command: string[]): Promise<Record<string, string | undefined>[]> =>
      (await client.sendCommand<unknown[]>(['SENTINEL', ...command])).map(fieldsOf);
    const primaries = await list('MASTERS');
    const { name = primaries.length === 1 ? primaries[0]?.name : undefined } = this.settings;
    if (name === undefined || !primaries.some((each) => each.name === name)) {
      throw refusal(
        `the sentinel watches ${primaries.map((each) => each.name).join(', ') || 'nothing'}`,
        'Give one of those as the option name.',
      );
    }
    const others = await list('SENTINELS', name);
    this.remember(others.map(({ ip = '', port }) => this.at(seed, { host: ip, port: Number(port) })));
    const [host, port] = await client.sendCommand<unknown[]>(['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name]);
    return { host: String(host), port: Number(port) };
  }

  private async askCluster({ client, seed }: Informant): Promise<Layout['ranges']> {
    const reply = await client.sendCommand<SlotsReply>(['CLUSTER', 'SLOTS']);
    // A server that does not know its own address means the one that it was asked at.
    const at = (base: ClientSettings, [host, port]: [unknown, number]): ClientSettings =>
      this.at(base, { host: String(host && String(host) !== '?' ? host : seed.socket.host), port: Number(port) });
    this.remember(reply.flatMap(([, , ...servers]) => servers.map((server) => at(seed, server))));
    return reply.flatMap(([from, to, first]) => {
      const settings = first && at(this.settings.client, first);
      return settings ? { from: Number(from), to: Number(to), primary: { id: idOf(settings), settings } } : [];
    });
  }

  private at(base: ClientSettings, address: RedisAddress): ClientSettings {
    const [{ nodeAddressMap: map }, key] = [this.settings, `${address.host}:${address.port}`];
    return movedTo(base, (typeof map === 'function' ? map(key) : map?.[key]) ?? address);
  }

  private remember(servers: ClientSettings[]): void {
    if (servers.length === 0) return;
    this.heardOf.clear();
    for (const server of servers) if (this.heardOf.size < MAX_HEARD_OF) this.heardOf.set(idOf(server), server);
  }
}
