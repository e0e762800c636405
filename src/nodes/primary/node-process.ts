import type { ChildProcess, SendHandle } from 'node:child_process';
import cluster from 'node:cluster';
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { now, waitAtMost } from '../../base/clock.js';
import { Endpoint } from '../../base/endpoint.js';
import { describe, orNothing, SockvisorError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { deferred } from '../../base/thenable.js';
import {
  ASIDE_FD,
  BEAT_MS,
  unwrap,
  wrap,
  type Aside,
  type Ending,
  type NodeApi,
  type PrimaryApi,
  type Started,
  type Verdict,
} from '../protocol.js';
import { readLines, stamped } from './output.js';
import type { Primary } from './primary.js';

/** A node that is to stop, and is silent for this long, never will. */
const STOP_SILENCE_MS = 5000;
/** How long after `--kill-after` a node's own watchdog has to name the culprit. */
const WATCHDOG_SLACK_MS = 1000;
/** A process that the node has started may hold its pipes open. */
const PIPE_DRAIN_MS = 200;

/** `superseded`: a reload has its successor serving. `retiring`: its turn to drain has come. */
export type Stage = 'starting' | 'serving' | 'superseded' | 'retiring' | 'stopping' | 'gone';

export interface NodeExit {
  /** The node's own word counts only if its exit code agrees. */
  readonly how: Ending['how'];
  readonly error: SockvisorError;
}

/** The primary's handle on one node's OS process. */
export class NodeProcess {
  readonly link: Endpoint<NodeApi, SendHandle>;
  /** Rejects if it exits first. */
  readonly started: Promise<Started>;
  readonly exited: Promise<NodeExit>;
  stage: Stage = 'starting';
  /** Its id on the broker, once it has an app. */
  busId: string | undefined;
  heardAt = now();
  private readonly child: ChildProcess;
  /** In beats rather than in time, so that a primary which was paused blames no node. */
  private silentBeats = 0;
  private readonly onSilence = new Set<() => void>();
  private awaitsVerdict = false;
  private ending: Ending | undefined;
  private killedFor: string | undefined;

  constructor(
    readonly number: number,
    public name: string,
    private readonly primary: Primary,
  ) {
    const worker = cluster.fork({ SOCKVISOR_NODE: String(number) });
    const child = (this.child = worker.process);
    const start = deferred<Started>();
    const own: PrimaryApi = {
      ...primary.apiFor(this),
      beat: (draining) => this.noteDraining(draining),
      named: (name, busId) => void ([this.name, this.busId] = [name, busId]),
      started: start.resolve,
      ending: (ending) => void ((this.ending = ending), this.noteDraining(true)),
    };
    this.link = new Endpoint((message, handle) => child.connected && child.send(wrap(message), handle, () => {}), own);
    worker
      .on('error', () => {})
      .on('message', (message, handle) => {
        [this.heardAt, this.silentBeats] = [now(), 0];
        this.link.receive(unwrap(message), handle);
      });
    this.exited = this.watch();
    this.started = start.promise;
    void this.exited.then(({ error }) => start.reject(error));
    this.started.catch(() => {});
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** During a reload, two nodes have one name. */
  get label(): string {
    return this.stage === 'superseded' || this.stage === 'retiring' ? `${this.name}-old` : this.name;
  }

  enter(stage: Stage): void {
    if (this.stage === 'gone' || this.stage === stage) return;
    this.stage = stage;
    this.primary.stageChanged(this);
  }

  noteDraining(draining: boolean): void {
    if (draining && this.stage !== 'retiring') this.enter('stopping');
  }

  /** Settles as `answer` does, unless the node has been silent for `maxSilence`. */
  whileHeard<Result>(answer: Promise<Result>, maxSilence: number): Promise<Result> {
    const silence = deferred<never>();
    const check = (): void => {
      if (this.silentFor < maxSilence) return;
      const message = `Node ${this.label} (pid ${this.pid}) does not answer. Wait for it, or kill that process and it is replaced.`;
      silence.reject(new SockvisorError('TIMEOUT', message));
    };
    this.onSilence.add(check);
    check();
    return Promise.race([answer, silence.promise]).finally(() => this.onSilence.delete(check));
  }

  answer(verdict: Verdict): void {
    [this.awaitsVerdict, this.silentBeats] = [false, 0];
    this.aside?.write(verdict);
  }

  /** It gets no more sockets, and takes on no global child. One that is only starting has nothing to drain. */
  supersede(): void {
    if (this.stage === 'starting') void this.leave('shutdown');
    if (this.stage !== 'serving') return;
    this.link.tell('supersede');
    this.enter('superseded');
  }

  /** In good order. A node that has no app yet has nothing to lose. */
  leave(why: 'shutdown' | 'replaced'): Promise<NodeExit> {
    if (this.busId === undefined) this.child.kill('SIGKILL');
    else this.link.tell('leave', why);
    this.enter(why === 'replaced' ? 'retiring' : 'stopping');
    return this.exited;
  }

  kill(why: string): void {
    this.killedFor ??= why;
    this.child.kill('SIGKILL');
  }

  private get aside(): Duplex | undefined {
    return this.child.stdio?.[ASIDE_FD] as Duplex | undefined;
  }

  get silentFor(): number {
    return Math.max(0, this.silentBeats - 1) * BEAT_MS;
  }

  private async watch(): Promise<NodeExit> {
    const { child, primary } = this;
    const pipes = (['stdout', 'stderr'] as const).map(
      (name) => child[name] && readLines(child[name], (line) => primary.options.print(name, stamped(line, this.name))),
    );
    if (this.aside) void readLines(this.aside, (line) => this.hearAside(orNothing(() => JSON.parse(line) as Aside)));
    const disconnected = new Promise((resolve) => child.once('disconnect', resolve));
    const ticking = setInterval(() => this.tick(), BEAT_MS);
    const cause = await once(child, 'exit').then(
      ([code, signal]) => (signal ? `was killed by ${signal}` : `exited with code ${code}`),
      (error) => `could not be started (${describe(error)})`,
    );
    clearInterval(ticking);
    // Its last messages and lines may still be on their way.
    await waitAtMost(PIPE_DRAIN_MS, Promise.all([disconnected, ...pipes]));
    const exit = this.exitOf(cause);
    this.link.close(new SockvisorError('DISCONNECTED', `Node ${this.label} has ended.`));
    this.enter('gone');
    return exit;
  }

  private exitOf(cause: string): NodeExit {
    const { ending, killedFor, child } = this;
    if (ending?.how === 'failed')
      return { how: 'failed', error: new SockvisorError(ending.failure.code, ending.failure.message) };
    const error = new SockvisorError('EXITED', `it ${killedFor ? `was killed, since ${killedFor}` : cause}`);
    return { how: child.exitCode === 0 && ending ? ending.how : 'failed', error };
  }

  private tick(): void {
    if (!this.awaitsVerdict) this.silentBeats++;
    for (const check of this.onSilence) check();
    const { stage, silentFor } = this;
    if (stage === 'starting') return;
    const limit = (this.primary.options.killAfter ?? Infinity) + WATCHDOG_SLACK_MS;
    if (silentFor >= (stage === 'stopping' || stage === 'retiring' ? Math.min(limit, STOP_SILENCE_MS) : limit)) {
      this.killBlocked([`it has not answered for ${silentFor} ms, and cannot say why.`]);
    }
  }

  private hearAside(aside: Aside | undefined): void {
    if (!aside) return;
    if ('round' in aside) {
      this.awaitsVerdict = true;
      return this.primary.swaps.reached(this, aside.round, aside.step);
    }
    // Loading code blocks the event loop, and a start has a deadline of its own.
    if (this.stage !== 'starting' && !this.awaitsVerdict) this.killBlocked(aside.stall);
  }

  private killBlocked([why = '', ...frames]: string[]): void {
    if (this.killedFor) return;
    const fields = { event: 'node_blocked', ...this.fields, stack: frames.join('\n') || undefined };
    this.primary.logger.error(fields, printable(`Killing node ${this.label}: ${why}`));
    this.kill('it was blocked');
  }

  /** For the primary's log lines about it. */
  get fields(): object {
    return { about: this.name, nodePid: this.pid };
  }
}
