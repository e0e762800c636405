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
import { SockvisorError } from '../base/errors.js';
import { demand, isObject, type Check } from '../base/options.js';
import { Client } from '../client/client.js';
import { Pool } from '../client/pool.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import { ActorProcess } from '../actor/actor-process.js';
import { Worker } from '../handler/worker.js';
import type { Code } from '../process/code.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Spec, SpecKind } from '../process/spec.js';
import { JournalProcess } from '../rooms/journal/journal-process.js';
import { checkJournal, isJournal } from '../rooms/journal/spec.js';
import { Server } from '../server/server.js';
import { DynamicSupervisor } from '../supervision/dynamic-supervisor.js';
import { Supervisor } from '../supervision/supervisor.js';
import { SwappableCode } from '../swap/swappable-code.js';

type ProcessClass = new (runtime: ConnectionRuntime, slot: Slot, parent: Process | undefined) => Process;

/** Makes what holds a spec's handler through its swaps. */
const codeOf =
  <Of extends Spec>(handlerOf: (spec: Of) => object, check: Check) =>
  (slot: Slot): Code =>
    new SwappableCode(slot, handlerOf(slot.spec as Of), check);

export interface KindOfSpec {
  check: Check;
  Class: ProcessClass;
  code?: (slot: Slot) => Code;
}

const kinds: Record<SpecKind, KindOfSpec> = {
  supervisor: { check: checkSupervisor, Class: Supervisor },
  dynamicSupervisor: { check: checkDynamicSupervisor, Class: DynamicSupervisor },
  worker: { check: checkWorker, Class: Worker, code: codeOf((spec: WorkerSpec) => spec.handler, checkWorkerHandler) },
  actor: { check: checkActor, Class: ActorProcess, code: codeOf((spec: ActorSpec) => spec.logic, checkLogic) },
  server: { check: checkServer, Class: Server, code: codeOf((spec: ServerSpec) => spec.handler, checkHandler) },
  client: { check: checkClient, Class: Client, code: codeOf((spec: ClientSpec) => spec.handler, checkHandler) },
  pool: { check: checkPool, Class: Pool, code: codeOf((spec: PoolSpec) => spec.client.handler, checkHandler) },
};

/** On a spec that a folder above this one runs in its own way. */
export const OWN_KIND = Symbol('kind');

export function kindOf(spec: Spec & { [OWN_KIND]?: Omit<KindOfSpec, 'check'> }): KindOfSpec {
  if (spec[OWN_KIND]) return { ...kinds[spec.kind], ...spec[OWN_KIND] };
  return isJournal(spec) ? { check: checkJournal, Class: JournalProcess } : kinds[spec.kind];
}

/** Checks a whole tree before any of it runs. `position` stands in for a missing id. */
export function checkSpec(spec: unknown, parentPath: string, position = '(no id)'): asserts spec is Spec {
  const path = `${parentPath}/${isObject(spec) && typeof spec.id === 'string' ? spec.id : position}`;
  if (!isObject(spec) || !Object.hasOwn(kinds, String(spec.kind))) {
    const makers = Object.keys(kinds).map((kind) => `${kind}()`);
    throw new SockvisorError('INVALID_SPEC', `${path} is not a spec. Make one with ${makers.join(', ')}.`);
  }
  // What is left of a string or an array that was given in place of the options.
  if ('0' in spec) throw new SockvisorError('INVALID_SPEC', `${path}: a spec is made from one object of options.`);
  demand(kindOf(spec as unknown as Spec).check, spec, path, '', 'INVALID_SPEC');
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
