import type {
  AnyActor,
  AnyActorLogic,
  AnyActorScope,
  AnyEventObject,
  AnyMachineSnapshot,
  InspectionEvent,
} from 'xstate';
import dependencies from '../base/dependencies.cjs';
import { schedule } from '../base/clock.js';
import { orNothing } from '../base/errors.js';
import { runAfresh, runAs } from '../base/owners.js';
import type { Holding } from '../handler/holdings.js';
import { guardSubscribers } from '../process/subscribers.js';
import { demandSwappable, parentOf, relayOf, withRelay } from '../process/xstate-internals.js';
import type { ActorProcess } from './actor-process.js';
import { LiveLogic, STOP } from './live-logic.js';
import type { Host } from './migration.js';
import { Origins } from './origins.js';
import { planLogic } from './swap-logic.js';

const statusOf = (actor: AnyActor): string => (actor.getSnapshot() as { status: string }).status;
const childOf = (actor: AnyActor, id: unknown): unknown =>
  (actor.getSnapshot() as Partial<AnyMachineSnapshot>).children?.[String(id)];

/** The XState actors of one process: its root, and all that are invoked or spawned below that. */
export class ActorSystem {
  private root: AnyActor | undefined;
  /** Those that have started and not ended, parents first. XState forgets the children of one that fails. */
  private readonly running = new Set<AnyActor>();
  /** Whether the process itself is sending. What that sets off at once is part of the same step. */
  private sending = false;
  /** During a swap, what actors send waits, so that none hears from another before both have changed. */
  private swapping = false;
  private held = 0;
  private readonly origins = new Origins();

  constructor(private readonly process: ActorProcess) {}

  createRoot(logic: AnyActorLogic): AnyActor {
    demandSwappable();
    const { path: id, settings, runtime } = this.process;
    const inspect = (event: InspectionEvent): void => {
      if (event.type === '@xstate.event' && event.event.type === 'xstate.init') this.follow(event.actorRef as AnyActor);
      this.origins.hear(event);
      runtime.inspect?.(event);
    };
    const clock = {
      setTimeout: (fire: () => void, ms: number) => this.setTimer(fire, ms),
      clearTimeout: (cancel: () => void) => cancel(),
    };
    const root = (this.root = dependencies.xstate.createActor(logic, { id, input: settings.input, inspect, clock }));
    const relay = relayOf(root.system);
    withRelay(root.system, (source, target, event) => {
      // An event for another process's actor is that one's work.
      if (target.system && target.system !== root.system) relayOf(target.system)(source, target, event);
      else this.relay(source, target, event, () => relay(source, target, event));
    });
    return root;
  }

  send(event: AnyEventObject): void {
    this.step(() => this.root?.send(event));
  }

  stop(): void {
    this.step(() => {
      this.root?.stop();
      for (const actor of this.running) actor.send(STOP);
    });
  }

  /** Works out the change without making it, and returns the function that makes it. */
  prepareSwap(next: AnyActorLogic): () => void {
    const { process, origins } = this;
    const host: Host = {
      origins,
      childrenOf: (actor) => [...this.running].filter((child) => parentOf(child) === actor),
      holdsEvents: this.held > 0,
      plan: (actor, logic, input) => planLogic(host, actor, logic, input),
      later: (step) => process.postInternal({ type: 'xstate.init' }, () => this.step(step)),
      cleanUpThrew: (error) => process.report({ type: 'warning', detail: 'Its clean-up threw.', error }),
    };
    const change = runAs(process.run, () => host.plan(this.root as AnyActor, next));
    return () => {
      this.swapping = true;
      try {
        runAs(process.run, change);
      } finally {
        this.swapping = false;
      }
    };
  }

  step(send: () => void): void {
    const { sending } = this;
    this.sending = true;
    try {
      runAs(this.process.run, send);
    } finally {
      this.sending = sending;
    }
  }

  /** Held by the run, since XState loses hold of a timer when another is given the same id. */
  private setTimer(fire: () => void, ms: number): () => void {
    const { holdings } = this.process;
    const { clock } = this.process.runtime;
    const due = clock.now() + ms;
    const run = (): unknown => holdings.release(holding) && this.step(fire);
    const holding: Holding = {
      kind: 'delay',
      describe: () => ({ kind: 'delay', left: Math.max(0, due - clock.now()) }),
      release: schedule(ms, () => this.process.postInternal({ type: 'xstate.after' }, run), clock),
    };
    holdings.add(holding);
    return () => void holdings.release(holding);
  }

  /** While the process is suspended, what its actors have to say waits too. */
  private relay(source: AnyActor | undefined, target: AnyActor, event: AnyEventObject, deliver: () => void): void {
    const { process } = this;
    const waits = this.swapping || (!this.sending && (process.mailbox.suspended || this.held > 0));
    // What a child says later comes in the context of whoever invoked it, which the parent's next work must not inherit.
    if (!waits || process.ending)
      return source && !this.sending ? runAfresh(process.run, () => this.step(deliver)) : this.step(deliver);
    const child = childOf(target, event.actorId);
    const run = (): void => {
      this.held--;
      const stale = (source && statusOf(source) === 'stopped') || childOf(target, event.actorId) !== child;
      if (!stale && statusOf(target) === 'active') this.step(deliver);
    };
    if (process.postInternal(event, run)) this.held++;
  }

  private follow(actor: AnyActor): void {
    const { running, process } = this;
    if (running.has(actor)) return;
    running.add(actor);
    new LiveLogic(actor);
    guardSubscribers(actor, process.runtime.observer).subscribe({
      complete: () => running.delete(actor),
      error: (error) => {
        running.delete(actor);
        if (!process.alive) process.report({ type: 'warning', detail: 'Its clean-up threw.', error });
        else if (!('children' in (actor.getSnapshot() as object))) this.dispose(actor);
        else if (actor !== this.root) {
          for (const child of running) if (parentOf(child) === actor) this.step(() => child.send(STOP));
        }
      },
    });
  }

  /** XState does not stop a callback or an observable that has failed, so its own clean-up would never run. */
  private dispose(actor: AnyActor): void {
    const scope = { self: actor, system: actor.system } as unknown as AnyActorScope;
    const stop = (): unknown => actor.logic.transition({ ...actor.getSnapshot(), status: 'active' }, STOP, scope);
    // It throws if it has been cleaned up already, or if it is its clean-up that failed.
    orNothing(() => runAs(this.process.run, stop));
  }
}
