import { Server } from '../server/server.js';
import type { AppRuntime } from './runtime.js';

export function serversOf({ tree }: AppRuntime): Server[] {
  return tree.withoutConnections().flatMap(({ live }) => (live instanceof Server ? live : []));
}

/** The URLs of an app's servers, and of the first that has `onRequest`. */
export function addressesOf(runtime: AppRuntime): { addresses: string[]; withPage?: string } {
  const servers = serversOf(runtime);
  return {
    addresses: servers.flatMap(({ address }) => address?.url ?? []),
    withPage: servers.find(({ spec }) => spec.onRequest)?.address?.url,
  };
}
