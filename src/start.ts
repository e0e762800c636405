import type { App } from './public/app.js';
import { boot } from './app/boot.js';
import { appChecks, checkConsole, type AppOptions } from './app/options.js';
import { firstStart } from './app/host.js';
import { checkSpec } from './app/kinds.js';
import { demand, shape, type Checks } from './base/options.js';
import { unowned } from './base/owners.js';
import type { Spec } from './process/spec.js';

/** What `start` takes. */
export interface StartOptions extends AppOptions {
  /**
   * Lets `sockvisor attach` and the other commands reach the app, through a socket that only this user can open.
   * With `true` the app goes by its root's id, and a number after it if that is taken.
   */
  console?: boolean | { name: string };
}

const checkOptions = shape({ ...appChecks, console: checkConsole } satisfies Checks<StartOptions>);

export function checkStartOptions(options: StartOptions): void {
  demand(checkOptions, options, 'start');
}

/** Runs a spec, and resolves once every child has started. If one cannot, it stops the others and rejects. */
export async function start(spec: Spec, options: StartOptions = {}): Promise<App> {
  const { take } = firstStart;
  if (!take) return (await unowned(() => startAs(spec, options))).app;
  checkStartOptions(options);
  return take(spec, options);
}

/** `start`, with the name that the app got. `fallback` stands in for the root's id. */
export async function startAs(
  spec: Spec,
  options: StartOptions,
  fallback?: string,
): Promise<{ app: App; name: string }> {
  checkStartOptions(options);
  checkSpec(spec, '');
  if (!options.console) return { app: (await boot(spec, options)).app, name: spec.id };
  const name = options.console === true ? undefined : options.console.name;
  const { openConsole } = await import('./console/service.js');
  const { Session } = await import('./console/session.js');
  await (await import('./loader/program-files.js')).noteProgramFiles();
  const service = await openConsole(name ?? fallback ?? spec.id, name !== undefined);
  try {
    const runtime = await boot(spec, options);
    service.serve((line) => new Session(runtime, line), runtime.logger);
    runtime.finalizers.push(service.close);
    if (!runtime.root.live) service.close();
    return { app: runtime.app, name: service.name };
  } catch (error) {
    service.close();
    throw error;
  }
}
