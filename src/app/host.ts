// What an app needs to know when it is one node of `sockvisor run --nodes`.
import type { App } from '../public/app.js';
import type { ServerHost } from '../connection/runtime.js';
import type { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import type { AppOptions } from './options.js';
import type { Series } from './metrics.js';
import type { AppRuntime } from './runtime.js';

/** The node that an app runs in. */
export interface Host extends ServerHost {
  /** Before anything of the app starts. */
  created(runtime: AppRuntime): void;
  /** A slot has its code, and no process has run it yet. */
  coded(slot: Slot): void;
  /** The metrics of all nodes together. */
  series(): Promise<Series[]>;
  /** The program has called `app.stop()`. */
  stopAsked(): void;
}

/** While a node's main file runs, its first call of `start` goes here. */
export const firstStart: { take?: (spec: Spec, options: AppOptions) => Promise<App> } = {};
