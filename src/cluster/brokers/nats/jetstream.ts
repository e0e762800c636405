import { headers, type Msg } from '@nats-io/transport-node';
import { now, sleep } from '../../../base/clock.js';
import type { BrokerRefusal } from '../../broker.js';
import type { RequestLine } from './requests.js';

// JetStream's error codes.
const NO_MESSAGE = 10037;
const NAME_IN_USE = 10058;
const NO_STREAM = 10059;
const SUBJECTS_OVERLAP = 10065;
const NOT_CLUSTERED = 10074;
const NOT_ENABLED = 10076;
const ID_IN_PROCESS = 10158;
const WRITE_BEATEN = [10071, 10164];
const CANNOT_PLACE = [10002, 10005, 10023, 10047, NOT_CLUSTERED];

const NO_RESPONDERS = 503;
export const DEFAULT_REPLICAS = 3;
/** A request that meets an election is never answered, so it is better made again than waited for. */
export const TIMEOUT = 1500;
const CHANGE_TIMEOUT = 5000;
const PROBE_EVERY = 10;
/** How long a rival's write may be in process before it is taken to have failed, and how many such are remembered. */
const IN_PROCESS = { ms: 1000, count: 1024 };
/** No subject gets this far, so a write that expects it stores nothing. */
const UNREACHED_SEQUENCE = Number.MAX_SAFE_INTEGER;

export interface Reply {
  error?: { err_code: number; description: string };
}

export interface StreamReply extends Reply {
  config: { num_replicas: number; allow_direct?: boolean; [setting: string]: unknown };
  created: string;
  cluster?: { name?: string };
  state: {
    messages: number;
    bytes: number;
    first_seq: number;
    last_seq: number;
    num_subjects?: number;
    subjects?: Record<string, number>;
  };
}

interface StreamOwner {
  /** For errors, such as "the bucket x". */
  readonly title: string;
  refusal(error: Error, code: number): BrokerRefusal;
  /** The request reached no stream, and is about to fail with that error. The stream may have been deleted. */
  missed(error: Error): void;
}

/** The requests that JetStream takes for one stream. */
export class StreamApi {
  /** The ids that a write was turned down for because a rival's was in process, and since when. */
  private readonly inProcess = new Map<string, number>();

  constructor(
    readonly name: string,
    private readonly requests: RequestLine,
    private readonly owner: StreamOwner,
  ) {}

  async call<Answer extends Reply>(verb: string, body?: object, timeout = TIMEOUT): Promise<Answer> {
    const subject = `$JS.API.STREAM.${verb}.${this.name}`;
    const bringsMessage = verb === 'MSG.GET';
    const reply = await this.requests.send(subject, body ? JSON.stringify(body) : '', { timeout, bringsMessage });
    if (reply.headers?.code === NO_RESPONDERS)
      throw this.owner.refusal(new Error('JetStream is not enabled'), NOT_ENABLED);
    return reply.json();
  }

  async info(request?: object): Promise<StreamReply> {
    return this.accepted(await this.call<StreamReply>('INFO', request));
  }

  async change(verb: 'UPDATE' | 'PURGE', body?: object): Promise<void> {
    this.accepted(await this.call(verb, body, CHANGE_TIMEOUT));
  }

  /** Only the stream's leader answers it. */
  async get(request: object): Promise<{ data: Buffer; seq: number; time: string } | undefined> {
    const reply = await this.call<Reply & { message: { data?: string; seq: number; time: string } }>(
      'MSG.GET',
      request,
    );
    if (reply.error?.err_code === NO_MESSAGE) return undefined;
    return { ...this.accepted(reply).message, data: Buffer.from(reply.message.data ?? '', 'base64') };
  }

  /**
   * Gives the message's sequence. It gives nothing if the subject's last is not `expected`, which is 0 for none,
   * or if a rival's write is ahead of this one. The server says so before it replicates, so this one is never stored.
   */
  async put(subject: string, body: string | Uint8Array, expected?: number): Promise<number | undefined> {
    const id = this.idFor(expected);
    const reply = this.served(await this.write(subject, body, expected, id)).json<
      Reply & { seq: number; duplicate?: boolean }
    >();
    const code = reply.error?.err_code ?? 0;
    // nats-server 2.10 says it with a duplicate that has no sequence yet.
    if (code === ID_IN_PROCESS || (reply.duplicate && !reply.seq)) return this.noteInProcess(String(id));
    return reply.duplicate || WRITE_BEATEN.includes(code) ? undefined : this.accepted(reply).seq;
  }

  /** `probe` is any of the stream's subjects. If its replicas cannot be placed, it is made with one. */
  async findOrCreate(
    probe: string,
    configFor: (replicas: number) => object,
    replicas: () => number | Promise<number>,
  ): Promise<StreamReply> {
    const create = (count: number): Promise<StreamReply> => this.call('CREATE', configFor(count), CHANGE_TIMEOUT);
    let reply = await this.call<StreamReply>('INFO');
    if (reply.error?.err_code === NO_STREAM) reply = await create(await replicas());
    if (reply.error && CANNOT_PLACE.includes(reply.error.err_code)) reply = await create(1);
    if (reply.error?.err_code === NAME_IN_USE) reply = await this.call('INFO');
    if (reply.error?.err_code === SUBJECTS_OVERLAP) {
      // Another node may be making it in this instant. Otherwise the subjects are some other stream's.
      const made = await this.call<StreamReply>('INFO');
      if (!made.error) reply = made;
    }
    if (!this.accepted(reply).state?.last_seq) await this.untilMade(probe);
    return reply;
  }

  served(reply: Msg): Msg {
    if (reply.headers?.code !== NO_RESPONDERS) return reply;
    const error = new Error(`no server leads ${this.owner.title}`);
    this.owner.missed(error);
    throw error;
  }

  accepted<Answer extends Reply>(reply: Answer): Answer {
    if (!reply.error) return reply;
    const error = this.owner.refusal(new Error(reply.error.description), reply.error.err_code);
    if (reply.error.err_code === NO_STREAM) this.owner.missed(error);
    throw error;
  }

  /**
   * With replicas, nats-server 2.9 checks an expected sequence above 0 only before it replicates a write, so two in
   * the same instant both pass. Ids are checked afterwards, and rivals have the same one. Later servers note an id
   * first, and may keep it for minutes though its write failed. They need none, so such an id is left out.
   */
  private idFor(expected = 0): string | undefined {
    const since = this.inProcess.get(String(expected)) ?? Infinity;
    return expected > 0 && now() - since < IN_PROCESS.ms ? String(expected) : undefined;
  }

  private noteInProcess(id: string): undefined {
    const { inProcess } = this;
    if (inProcess.has(id)) return;
    if (inProcess.size >= IN_PROCESS.count) inProcess.clear();
    inProcess.set(id, now());
  }

  private write(subject: string, body: string | Uint8Array, expected?: number, id?: string): Promise<Msg> {
    if (expected === undefined) return this.requests.send(subject, body, { timeout: TIMEOUT });
    const guard = headers();
    guard.set('Nats-Expected-Last-Subject-Sequence', String(expected));
    if (id !== undefined) guard.set('Nats-Msg-Id', id);
    return this.requests.send(subject, body, { timeout: TIMEOUT, headers: guard });
  }

  /**
   * nats-server 2.9 lists a stream before it has a store, and crashes on a read in between.
   * Only a stream that has its store answers a write.
   */
  private async untilMade(probe: string): Promise<void> {
    const deadline = now() + TIMEOUT;
    for (;;) {
      const reply = await this.write(probe, '', UNREACHED_SEQUENCE);
      if (reply.headers?.code !== NO_RESPONDERS || now() >= deadline) return void this.served(reply);
      await sleep(PROBE_EVERY);
    }
  }
}
