import { ownTimer, waitAtMost } from '../../base/clock.js';
import { unowned } from '../../base/owners.js';
import type { Directory } from './directory.js';
import { parseNews, type Question, type Wire } from './protocol.js';
import { Replica } from './replica.js';

/** Silence is counted in ticks, so that this node's blocked event loop is not taken for another's death. */
const TICKS_A_LEASE = 10;
const MAX_SILENT_TICKS = 8;
const ANSWER_WITHIN = 1000;

interface RollCall {
  readonly call: string;
  readonly awaited: Set<string>;
  readonly answered: Set<string>;
  finish(): void;
}

/** The other nodes' entries. A node makes this when it is first asked who is present, and from then on hears them all. */
export class Replicas {
  /** Resolves after the first roll call. */
  readonly heardAll: Promise<void>;
  private readonly byNode = new Map<string, Replica>();
  /** Those that missed a roll call, such as nodes of a release with no presence. None is waited for until it speaks. */
  private mute = new Set<string>();
  /** Those that have been asked for their state in this tick. */
  private readonly asked = new Set<string>();
  private rollCall: RollCall | undefined;
  private calls = 0;
  private current: Promise<void> = Promise.resolve();
  private next: Promise<void> | undefined;
  private readonly ticking: NodeJS.Timeout;

  constructor(
    private readonly wire: Wire,
    private readonly directory: Directory,
  ) {
    wire.listen('news', (bytes) => this.hear(bytes));
    wire.onOpen(() => void this.refresh());
    this.ticking = ownTimer(() => this.tick(), wire.lease / TICKS_A_LEASE).unref();
    this.heardAll = this.refresh();
  }

  /** Resolves once it has what every node that answers had at the call. Callers share a roll call. */
  refresh(): Promise<void> {
    return (this.next ??= unowned(() =>
      this.current.then(() => {
        this.next = undefined;
        return (this.current = this.callRoll());
      }),
    ));
  }

  /** The node has left, or is known to be dead. */
  remove(node: string): void {
    this.byNode.get(node)?.drop();
    this.byNode.delete(node);
    this.excuse(node);
  }

  close(): void {
    clearTimeout(this.ticking);
    this.rollCall?.finish();
  }

  private ask(question: Question): boolean {
    return this.wire.post('questions', Buffer.from(JSON.stringify(question)));
  }

  private async callRoll(): Promise<void> {
    const { wire } = this;
    let finish = (): void => {};
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const rollCall = {
      call: `${wire.node} ${++this.calls}`,
      awaited: new Set<string>(),
      answered: new Set<string>(),
      finish,
    };
    const call = async (): Promise<void> => {
      // The subscription first.
      if (this.calls === 1) await wire.settled();
      const peers = await wire.peers();
      this.mute = new Set(peers.filter((node) => this.mute.has(node)));
      for (const node of peers) if (!this.mute.has(node)) rollCall.awaited.add(node);
      if (wire.usable && this.ask({ type: 'call', call: rollCall.call }) && rollCall.awaited.size > 0) await finished;
    };
    this.rollCall = rollCall;
    await waitAtMost(ANSWER_WITHIN, call());
    this.rollCall = undefined;
    if (wire.usable) for (const node of rollCall.awaited) if (!rollCall.answered.has(node)) this.mute.add(node);
  }

  private hear(bytes: Uint8Array): void {
    const news = parseNews(bytes);
    const { node, type } = news;
    if (node === this.wire.node) return;
    if (type === 'leave') return this.remove(node);
    if (type !== 'changes' && type !== 'state' && type !== 'beat') return;
    const replica = this.byNode.get(node) ?? new Replica(this.directory);
    this.byNode.set(node, replica);
    this.mute.delete(node);
    replica.hear(news);
    if (replica.needsState) this.askForState(node);
    else if (replica.inStep) this.asked.delete(node);
    const { rollCall } = this;
    if (rollCall && type === 'beat' && news.calls.includes(rollCall.call)) rollCall.answered.add(node);
    if (replica.inStep && rollCall?.answered.has(node)) this.excuse(node);
  }

  private excuse(node: string): void {
    const { rollCall } = this;
    if (rollCall?.awaited.delete(node) && rollCall.awaited.size === 0) rollCall.finish();
  }

  private askForState(node: string): void {
    if (!this.asked.has(node) && this.ask({ type: 'ask', of: node })) this.asked.add(node);
  }

  private tick(): void {
    this.asked.clear();
    for (const [node, replica] of this.byNode) {
      if (++replica.silentTicks > MAX_SILENT_TICKS) this.remove(node);
      else if (replica.needsState) this.askForState(node);
    }
    this.ticking.refresh();
  }
}
