import { headers, type Msg } from '@nats-io/transport-node';
import { now, schedule } from '../../base/clock.js';
import { describe } from '../../base/errors.js';
import type { BrokerRefusal } from '../broker.js';
import { isRefusal, refusal } from '../refusals.js';
import { ENABLE_JETSTREAM, jetStreamRefusal } from './nats-refusals.js';
import type { Requests } from './nats-requests.js';

// JetStream's error codes.
const NO_MESSAGE = 10037;
const NAME_IN_USE = 10058;
const NO_STREAM = 10059;
const SUBJECTS_OVERLAP = 10065;
const NOT_CLUSTERED = 10074;
const WRITE_BEATEN = [10071, 10164];
const CANNOT_PLACE = [10002, 10005, 10023, 10047, NOT_CLUSTERED];

const NO_RESPONDERS = 503;
const DEFAULT_REPLICAS = 3;
/** A request that meets an election is never answered, so it is better made again than waited for. */
const TIMEOUT = 1500;
const CHANGE_TIMEOUT = 5000;
const RAISE_EVERY = 30_000;
const PROBE_EVERY = 10;
/** No key gets this far, so a write that expects it stores nothing. */
const UNREACHED_REVISION = Number.MAX_SAFE_INTEGER;

export interface Entry {
  readonly value: string;
  readonly revision: number;
  readonly time: string;
}

interface Reply {
  error?: { err_code: number; description: string };
}

interface StreamReply extends Reply {
  config: { num_replicas: number; allow_direct?: boolean };
  cluster?: { name?: string };
  state?: { last_seq: number };
}

interface MessageReply extends Reply {
  message: { data?: string; seq: number; time: string };
}

function forbidsLeaderReads(error: unknown): error is BrokerRefusal {
  return isRefusal(error) && /permissions.*MSG\.GET/i.test(error.message);
}

/** A JetStream KV bucket, made on first use and replicated where it can be. */
export class Bucket {
  private readonly stream: string;
  private opening: Promise<StreamReply> | undefined;
  private readFrom: 'leader' | 'any replica' = 'leader';
  private raiseAt = 0;

  constructor(
    private readonly name: string,
    private readonly requests: Requests,
    private readonly replicas: number | undefined,
    private readonly warn: (detail: string) => void,
  ) {
    this.stream = `KV_${name}`;
  }

  async get(key: string): Promise<Entry | undefined> {
    const info = await this.open(key);
    const { config } = info;
    if (this.readFrom === 'any replica') {
      return this.getDirect(key).catch((error) => ((this.readFrom = 'leader'), Promise.reject(error)));
    }
    let reply: MessageReply;
    try {
      reply = await this.api('MSG.GET', { last_by_subj: this.subject(key) });
    } catch (error) {
      // A user may be allowed direct reads alone, and with one replica those are never stale.
      if (!forbidsLeaderReads(error) || !config.allow_direct || config.num_replicas > 1) throw error;
      this.warn(`The lease bucket ${this.name} cannot be read through its leader (${error.message}). ${error.remedy}`);
      this.readFrom = 'any replica';
      return this.get(key);
    }
    // Only now is it known that this user could still read a bucket with replicas.
    if (now() >= this.raiseAt) void this.checkReplicas(info);
    if (reply.error?.err_code === NO_MESSAGE) return undefined;
    const { data = '', seq, time } = this.accepted(reply).message;
    return { value: Buffer.from(data, 'base64').toString(), revision: seq, time };
  }

  /** Says `false` if the key is no longer at that revision, which is 0 for a new key. */
  async put(key: string, value: string, revision: number): Promise<boolean> {
    const reply = this.served(await this.write(key, value, revision)).json<Reply>();
    if (reply.error && WRITE_BEATEN.includes(reply.error.err_code)) return false;
    this.accepted(reply);
    return true;
  }

  private write(key: string, value: string, revision: number): Promise<Msg> {
    const expected = headers();
    expected.set('Nats-Expected-Last-Subject-Sequence', String(revision));
    return this.requests.send(this.subject(key), value, TIMEOUT, expected);
  }

  private async getDirect(key: string): Promise<Entry | undefined> {
    const subject = `$JS.API.DIRECT.GET.${this.stream}.${this.subject(key)}`;
    const reply = this.served(await this.requests.send(subject, '', TIMEOUT));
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

  private async findOrCreate(key: string): Promise<StreamReply> {
    let reply = await this.api<StreamReply>('INFO');
    if (reply.error?.err_code === NO_STREAM) {
      // It names no message, since another node may be making the stream.
      const forbidden = await this.api('MSG.GET', {}).then(() => false, forbidsLeaderReads);
      reply = await this.create(forbidden ? 1 : (this.replicas ?? DEFAULT_REPLICAS));
    }
    if (reply.error && CANNOT_PLACE.includes(reply.error.err_code)) reply = await this.create(1);
    if (reply.error?.err_code === NAME_IN_USE) reply = await this.api('INFO');
    if (reply.error?.err_code === SUBJECTS_OVERLAP) {
      // Another node may be making it in this instant. Otherwise the subjects are some other stream's.
      const made = await this.api<StreamReply>('INFO');
      if (!made.error) reply = made;
    }
    if (!this.accepted(reply).state?.last_seq) await this.untilMade(key);
    return reply;
  }

  /**
   * nats-server 2.9 lists a stream before it has a store, and crashes on a read in between.
   * Only a stream that has its store answers a write.
   */
  private async untilMade(key: string): Promise<void> {
    const deadline = now() + TIMEOUT;
    for (;;) {
      const reply = await this.write(key, '', UNREACHED_REVISION);
      if (reply.headers?.code !== NO_RESPONDERS || now() >= deadline) return void this.served(reply);
      await new Promise<void>((resolve) => schedule(PROBE_EVERY, resolve));
    }
  }

  private create(replicas: number): Promise<StreamReply> {
    const config = {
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
    return this.api('CREATE', config, CHANGE_TIMEOUT);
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
      const current = this.accepted(await this.api<StreamReply>('INFO')).config;
      if (current.num_replicas >= wanted) return;
      const raised = { ...current, num_replicas: wanted, allow_direct: false };
      this.accepted(await this.api('UPDATE', raised, CHANGE_TIMEOUT));
    } catch (error) {
      this.raiseAt = now() + RAISE_EVERY;
      const remedy = isRefusal(error) ? `${error.remedy} Or` : 'If this lasts,';
      this.warn(`${mismatch}, and could not be raised (${describe(error)}). ${remedy} ${byHand}`);
    }
  }

  private async api<Answer extends Reply>(verb: string, body?: object, timeout = TIMEOUT): Promise<Answer> {
    const subject = `$JS.API.STREAM.${verb}.${this.stream}`;
    const reply = await this.requests.send(subject, body ? JSON.stringify(body) : '', timeout);
    if (reply.headers?.code === NO_RESPONDERS) throw refusal(new Error('JetStream is not enabled'), ENABLE_JETSTREAM);
    return reply.json();
  }

  private served(reply: Msg): Msg {
    if (reply.headers?.code !== NO_RESPONDERS) return reply;
    this.forget();
    throw new Error(`no server leads the bucket ${this.name}`);
  }

  private accepted<Answer extends Reply>(reply: Answer): Answer {
    if (!reply.error) return reply;
    if (reply.error.err_code === NO_STREAM) this.forget();
    throw jetStreamRefusal(new Error(reply.error.description));
  }

  /** The bucket may have been deleted or changed. */
  private forget(): void {
    this.opening = undefined;
    this.readFrom = 'leader';
    if (this.raiseAt === Infinity) this.raiseAt = 0;
  }
}
