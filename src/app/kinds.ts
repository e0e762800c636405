import { Client } from '../client/client.js';
import { checkPool } from '../client/pool-spec.js';
import { Pool } from '../client/pool.js';
import { checkClient } from '../client/spec.js';
import { ActorProcess, checkActor } from '../process/actor.js';
import { SockvisorError } from '../process/errors.js';
import { demand, isObject, type Check } from '../process/options.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Spec, SpecKind } from '../process/spec.js';
import { checkWorker, Worker } from '../process/worker.js';
import type { RuntimeWithRooms } from '../rooms/rooms.js';
import { Server } from '../server/server.js';
import { checkServer } from '../server/spec.js';
import { DynamicSupervisor } from '../supervision/dynamic-supervisor.js';
import {
  checkDynamicSupervisor,
  checkSupervisor,
  significanceProblem,
  type SupervisorSpec,
} from '../supervision/spec.js';
import { Supervisor } from '../supervision/supervisor.js';

type ProcessClass = new (runtime: RuntimeWithRooms, slot: Slot, parent: Process | undefined) => Process;

export const kinds: Record<SpecKind, { check: Check; Class: ProcessClass }> = {
  supervisor: { check: checkSupervisor, Class: Supervisor },
  dynamicSupervisor: { check: checkDynamicSupervisor, Class: DynamicSupervisor },
  worker: { check: checkWorker, Class: Worker },
  actor: { check: checkActor, Class: ActorProcess },
  server: { check: checkServer, Class: Server },
  client: { check: checkClient, Class: Client },
  pool: { check: checkPool, Class: Pool },
};

/** Checks a whole tree before any of it runs. `position` stands in for a missing id. */
export function checkSpec(spec: unknown, parentPath: string, position = '(no id)'): asserts spec is Spec {
  const path = `${parentPath}/${isObject(spec) && typeof spec.id === 'string' ? spec.id : position}`;
  if (!isObject(spec) || !Object.hasOwn(kinds, String(spec.kind))) {
    const makers = Object.keys(kinds).map((kind) => `${kind}()`);
    throw new SockvisorError('INVALID_SPEC', `${path} is not a spec. Make one with ${makers.join(', ')}.`);
  }
  demand(kinds[spec.kind as SpecKind].check, spec, path, '', 'INVALID_SPEC');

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
