import { now } from '../../../base/clock.js';
import { describe } from '../../../base/errors.js';
import type { BrokerRefusal } from '../../broker.js';
import { isRefusal } from '../../refusals.js';
import { DEFAULT_REPLICAS, StreamApi, TIMEOUT } from './jetstream.js';
import type { StreamReply } from './jetstream.js';
import { jetStreamRefusal } from './refusals.js';
import type { RequestLine } from './requests.js';

const REPLICA_RETRY_MS = 30_000;

export interface Entry {
  readonly value: string;
  readonly revision: number;
  readonly time: string;
}

function forbidsLeaderReads(error: unknown): error is BrokerRefusal {
  return isRefusal(error) && /permissions.*MSG\.GET/i.test(error.message);
}

/** A JetStream KV bucket, made on first use and replicated where it can be. */
export class Bucket {
  private readonly stream: string;
  private readonly api: StreamApi;
  private opening: Promise<StreamReply> | undefined;
  private readFrom: 'leader' | 'any replica' = 'leader';
  private raiseAt = 0;

  constructor(
    private readonly name: string,
    private readonly requests: RequestLine,
    private readonly replicas: number | undefined,
    private readonly warn: (detail: string) => void,
  ) {
    this.stream = `KV_${name}`;
    this.api = new StreamApi(this.stream, requests, {
      title: `the bucket ${name}`,
      refusal: jetStreamRefusal,
      missed: () => this.forget(),
    });
  }

  async get(key: string): Promise<Entry | undefined> {
    const info = await this.open(key);
    const { config } = info;
    if (this.readFrom === 'any replica') {
      return this.getDirect(key).catch((error) => ((this.readFrom = 'leader'), Promise.reject(error)));
    }
    try {
      const found = await this.api.get({ last_by_subj: this.subject(key) });
      // Only now is it known that this user could still read a bucket with replicas.
      if (now() >= this.raiseAt) void this.checkReplicas(info);
      return found && { value: found.data.toString(), revision: found.seq, time: found.time };
    } catch (error) {
      // A user may be allowed direct reads alone, and with one replica those are never stale.
      if (!forbidsLeaderReads(error) || !config.allow_direct || config.num_replicas > 1) throw error;
      this.warn(`The lease bucket ${this.name} cannot be read through its leader (${error.message}). ${error.remedy}`);
      this.readFrom = 'any replica';
      return this.get(key);
    }
  }

  /** Says `false` if the key is no longer at that revision, which is 0 for a new key. */
  async put(key: string, value: string, revision: number): Promise<boolean> {
    return (await this.api.put(this.subject(key), value, revision)) !== undefined;
  }

  private async getDirect(key: string): Promise<Entry | undefined> {
    const subject = `$JS.API.DIRECT.GET.${this.stream}.${this.subject(key)}`;
    const reply = this.api.served(await this.requests.send(subject, '', { timeout: TIMEOUT }));
    const revision = Number(reply.headers?.get('Nats-Sequence'));
    return revision ? { value: reply.string(), revision, time: reply.headers!.get('Nats-Time-Stamp') } : undefined;
  }

  private subject(key: string): string {
    return `$KV.${this.name}.${key}`;
  }

  private async open(key: string): Promise<StreamReply> {
    try {
      return await (this.opening ??= this.findOrCreate(key));
    } catch (error) {
      this.opening = undefined;
      throw error;
    }
  }

  private findOrCreate(key: string): Promise<StreamReply> {
    const replicas = async (): Promise<number> => {
      // It names no message, since another node may be making the stream.
      const forbidden = await this.api.call('MSG.GET', {}).then(() => false, forbidsLeaderReads);
      return forbidden ? 1 : (this.replicas ?? DEFAULT_REPLICAS);
    };
    return this.api.findOrCreate(this.subject(key), (count) => this.configFor(count), replicas);
  }

  private configFor(replicas: number): object {
    return {
      name: this.stream,
      subjects: [this.subject('>')],
      retention: 'limits',
      storage: 'file',
      discard: 'new',
      max_msgs_per_subject: 1,
      max_bytes: -1,
      max_msg_size: -1,
      allow_rollup_hdrs: true,
      // KV clients, older nodes among them, read from any replica if they may, and one can be behind.
      allow_direct: replicas === 1,
      num_replicas: replicas,
    };
  }

  /** Leases go on meanwhile, and whatever comes of it. */
  private async checkReplicas({ config, cluster }: StreamReply): Promise<void> {
    this.raiseAt = Infinity;
    const [has, wanted] = [config.num_replicas, this.replicas ?? (cluster?.name ? DEFAULT_REPLICAS : 1)];
    const mismatch = `The lease bucket ${this.name} has ${has} ${has === 1 ? 'replica' : 'replicas'}, not ${wanted}`;
    const byHand = `run: nats stream edit ${this.stream} --replicas ${wanted}`;
    if (has > wanted && this.replicas) return this.warn(`${mismatch}. A node never lowers that. To do so, ${byHand}`);
    if (has >= wanted) return;
    if (!cluster?.name)
      return this.warn(`${mismatch}, since JetStream is not clustered. Leave out the replicas option.`);
    try {
      // Read again, so as not to undo what an operator has changed since.
      const current = (await this.api.info()).config;
      if (current.num_replicas >= wanted) return;
      await this.api.change('UPDATE', { ...current, num_replicas: wanted, allow_direct: false });
    } catch (error) {
      this.raiseAt = now() + REPLICA_RETRY_MS;
      const remedy = isRefusal(error) ? `${error.remedy} Or` : 'If this lasts,';
      this.warn(`${mismatch}, and could not be raised (${describe(error)}). ${remedy} ${byHand}`);
    }
  }

  /** The bucket may have been deleted or changed. */
  private forget(): void {
    this.opening = undefined;
    this.readFrom = 'leader';
    if (this.raiseAt === Infinity) this.raiseAt = 0;
  }
}
