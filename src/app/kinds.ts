import { checkActor, checkLogic, type ActorSpec } from '../public/actor.js';
import { checkClient, type ClientSpec } from '../public/client.js';
import { checkHandler } from '../public/handler.js';
import { checkPool, type PoolSpec } from '../public/pool.js';
import { checkServer, type ServerSpec } from '../public/server.js';
import {
  checkDynamicSupervisor,
  checkSupervisor,
  significanceProblem,
  type SupervisorSpec,
} from '../public/supervisor.js';
import { checkWorker, checkWorkerHandler, type WorkerSpec } from '../public/worker.js';
import { withSnapshotMethods } from '../actor/remote-snapshot.js';
import { SockvisorError } from '../base/errors.js';
import { demand, isObject } from '../base/options.js';
import { Client } from '../client/client.js';
import { Pool } from '../client/pool.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import { ActorProcess } from '../actor/actor-process.js';
import { Worker } from '../handler/worker.js';
import type { Process } from '../process/process.js';
import type { KindRow } from '../process/runtime.js';
import type { Slot } from '../process/slot.js';
import type { Spec, SpecKind } from '../process/spec.js';
import { JournalProcess } from '../rooms/journal/journal-process.js';
import { checkJournal, isJournal } from '../rooms/journal/spec.js';
import { Listener } from '../server/listener.js';
import { Server } from '../server/server.js';
import { DynamicSupervisor } from '../supervision/dynamic-supervisor.js';
import { Supervisor } from '../supervision/supervisor.js';
import { kinds } from './runtime.js';

type ProcessClass = new (runtime: ConnectionRuntime, slot: Slot, parent: Process | undefined) => Process;

type Row<Of extends Spec> = KindRow<Of, ConnectionRuntime>;

const from =
  (Class: ProcessClass): Row<Spec>['create'] =>
  (runtime, slot, parent) =>
    new Class(runtime, slot, parent);

const KINDS: Record<SpecKind, Row<never>> = {
  supervisor: { check: checkSupervisor, create: from(Supervisor) },
  dynamicSupervisor: { check: checkDynamicSupervisor, create: from(DynamicSupervisor) },
  worker: {
    check: checkWorker,
    create: from(Worker),
    handler: { of: (spec: WorkerSpec) => spec.handler, check: checkWorkerHandler },
  },
  actor: {
    check: checkActor,
    create: from(ActorProcess),
    handler: { of: (spec: ActorSpec) => spec.logic, check: checkLogic },
    revive: withSnapshotMethods,
  },
  server: {
    check: checkServer,
    create: (runtime, slot, parent) => new Server(runtime, slot, parent, Listener),
    handler: { of: (spec: ServerSpec) => spec.handler, check: checkHandler },
  },
  client: {
    check: checkClient,
    create: from(Client),
    handler: { of: (spec: ClientSpec) => spec.handler, check: checkHandler },
  },
  pool: {
    check: checkPool,
    create: from(Pool),
    handler: { of: (spec: PoolSpec) => spec.client.handler, check: checkHandler },
  },
};
/** To users, a journal is a worker. */
const JOURNAL: Row<never> = { check: checkJournal, create: from(JournalProcess) };

const rowOf = (spec: Spec): KindRow => (isJournal(spec) ? JOURNAL : KINDS[spec.kind]) as KindRow;
Object.assign(kinds, { checkSpec, rowOf });

/** Checks a whole tree before any of it runs. `position` stands in for a missing id. */
export function checkSpec(spec: unknown, parentPath: string, position = '(no id)'): asserts spec is Spec {
  const path = `${parentPath}/${isObject(spec) && typeof spec.id === 'string' ? spec.id : position}`;
  if (!isObject(spec) || !Object.hasOwn(KINDS, String(spec.kind))) {
    const makers = Object.keys(KINDS).map((kind) => `${kind}()`);
    throw new SockvisorError('INVALID_SPEC', `${path} is not a spec. Make one with ${makers.join(', ')}.`);
  }
  // What is left of a string or an array that was given in place of the options.
  if ('0' in spec) throw new SockvisorError('INVALID_SPEC', `${path}: a spec is made from one object of options.`);
  demand(rowOf(spec as unknown as Spec).check, spec, path, '', 'INVALID_SPEC');
  if (spec.global && parentPath === '') {
    throw new SockvisorError('INVALID_SPEC', `${path}: the root cannot be global. Put it under a supervisor.`);
  }

  const { children = [], autoShutdown } = spec as Partial<SupervisorSpec>;
  const ids = new Set<string>();
  for (const [index, child] of children.entries()) {
    checkSpec(child, path, `children[${index}]`);
    const problem = ids.has(child.id)
      ? `two children have the id '${child.id}'. Give each its own.`
      : significanceProblem(child, autoShutdown);
    if (problem) throw new SockvisorError('INVALID_SPEC', `${path}/${child.id}: ${problem}`);
    ids.add(child.id);
  }
}
