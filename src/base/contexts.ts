// The program's own AsyncLocalStorage stores, such as a tenant or an active span. Left alone, they would pass from
// whoever wakes a mailbox or a socket to all that is handled after it.
import { AsyncResource } from 'node:async_hooks';

/** What every store held at one moment. */
export type Context = AsyncResource;

export const currentContext = (): Context => new AsyncResource('sockvisor');

/** For a context that many share: before Node 24, `enterWith` changes the one in which it is called. */
export const copyOfContext = (context: Context): Context => context.runInAsyncScope(currentContext);
