import type { App } from './app/app.js';
import { appChecks, boot, type AppOptions } from './app/boot.js';
import { demand, shape, type Checks } from './process/options.js';
import type { Spec } from './process/spec.js';

/** What `start` takes. */
export type StartOptions = AppOptions;

const checkOptions = shape({ ...appChecks } satisfies Checks<StartOptions>);

/** Runs a spec, and resolves once every child has started. If one cannot, it stops the others and rejects. */
export async function start(spec: Spec, options: StartOptions = {}): Promise<App> {
  demand(checkOptions, options, 'start');
  return (await boot(spec, options)).app;
}
