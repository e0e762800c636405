// Which handlers a spec has, as one value, and every way in which that value changes. Nothing here has an effect.

/** A handler that has been put to work. */
export interface Release<Guard> {
  readonly handler: object;
  /** What `rollbackAfter` armed. It goes when the release does. */
  readonly guard?: Guard;
}

/** A release that some processes run, or ran, beside the current one. */
export interface Other<Guard> extends Release<Guard> {
  /** `leaving`: its guard has tripped, and its processes are moving to the current one. `left`: they all have. */
  readonly phase: 'trial' | 'leaving' | 'left';
}

export interface Versions<Guard> {
  /** What a process starts with. */
  readonly current: Release<Guard>;
  /** What `rollback` goes back to. It is never a handler whose guard tripped. */
  readonly previous?: object;
  readonly others: readonly Other<Guard>[];
}

export function initial<Guard>(handler: object): Versions<Guard> {
  return { current: { handler }, others: [] };
}

function otherOf<Guard>({ others }: Versions<Guard>, handler: object): Other<Guard> | undefined {
  return others.find((other) => other.handler === handler);
}

export function guardOf<Guard>(versions: Versions<Guard>, handler: object): Guard | undefined {
  return (versions.current.handler === handler ? versions.current : otherOf(versions, handler))?.guard;
}

/** Whether the handler's guard has tripped, and nobody has swapped it in again. */
export function isRejected(versions: Versions<unknown>, handler: object): boolean {
  return (otherOf(versions, handler)?.phase ?? 'trial') !== 'trial';
}

export function isLeaving({ others }: Versions<unknown>): boolean {
  return others.some(({ phase }) => phase === 'leaving');
}

export function hasTrial({ others }: Versions<unknown>): boolean {
  return others.some(({ phase }) => phase === 'trial');
}

/** What is left of the others once every process runs one handler. */
function onlyRejected<Guard>({ others }: Versions<Guard>): Other<Guard>[] {
  return others.flatMap(({ handler, phase }) => (phase === 'trial' ? [] : { handler, phase: 'left' as const }));
}

/** Every process has the handler now. One that was on trial, or current already, has not been replaced: it stays armed. */
export function swapped<Guard>(versions: Versions<Guard>, handler: object, guard?: Guard): Versions<Guard> {
  const { current, previous } = versions;
  return {
    current: { handler, guard: guard ?? guardOf(versions, handler) },
    previous: handler === current.handler ? previous : current.handler,
    others: onlyRejected(versions).filter((other) => other.handler !== handler),
  };
}

/** Some processes have the handler now. `running` is what all of them have. */
export function tried<Guard>(
  versions: Versions<Guard>,
  handler: object,
  running: ReadonlySet<object>,
  guard?: Guard,
): Versions<Guard> {
  const release = { handler, guard: guard ?? guardOf(versions, handler) };
  const others = versions.others.filter(
    (other) => other.handler !== handler && (other.phase !== 'trial' || running.has(other.handler)),
  );
  if (handler === versions.current.handler) return { ...versions, current: release, others };
  return { ...versions, others: [...others, { ...release, phase: 'trial' }] };
}

/** Whether `rollback` would bring everyone to the current handler, rather than go back from it. */
export function isMixed({ others }: Versions<unknown>): boolean {
  return others.some(({ phase }) => phase !== 'left');
}

/** `rollback` has brought every process to the current handler, or to the previous one. */
export function rolledBack<Guard>(versions: Versions<Guard>, handler: object): Versions<Guard> {
  const others = onlyRejected(versions);
  return handler === versions.current.handler ? { ...versions, others } : { current: { handler }, others };
}

/** The handler's guard has tripped. With nothing to go back to, it is only disarmed. */
export function tripped<Guard>(versions: Versions<Guard>, handler: object): Versions<Guard> {
  if (guardOf(versions, handler) === undefined) return versions;
  const { current, previous } = versions;
  const without = (gone: object): Other<Guard>[] => versions.others.filter((other) => other.handler !== gone);
  const rejected = { handler, phase: 'leaving' as const };
  if (handler !== current.handler) {
    return { current, previous: previous === handler ? undefined : previous, others: [...without(handler), rejected] };
  }
  if (!previous) return { ...versions, current: { handler } };
  return { current: { handler: previous }, others: [...without(previous), rejected] };
}

/** No process runs a handler that was leaving. */
export function left<Guard>(versions: Versions<Guard>): Versions<Guard> {
  const others = versions.others.map((other) =>
    other.phase === 'leaving' ? { ...other, phase: 'left' as const } : other,
  );
  return { ...versions, others };
}
