// On async hooks, an unhandled rejection is reported in the context where its promise was made. On context frames it
// is in the context of whoever rejected it, which for a shared database client is nobody's. This notes the maker.
import v8 from 'node:v8';
import { owners, type Owner } from '../base/owners.js';
import { nodeFlags, PLATFORM } from '../base/platform.js';

/** Its constructor gives back its argument, so that a subclass puts its private fields on that. */
class Existing {
  constructor(target: object) {
    return target;
  }
}

/** A private field is far cheaper than a WeakMap's entry, and as invisible. */
class Marked extends Existing {
  readonly #owner: Owner;

  constructor(promise: object, owner: Owner) {
    super(promise);
    this.#owner = owner;
  }

  static ownerOf(promise: object): Owner | undefined {
    return #owner in promise ? promise.#owner : undefined;
  }
}

/** Whose work made the promise, where that had to be noted. */
export function makerOf(promise: unknown): Owner | undefined {
  return typeof promise === 'object' && promise !== null ? Marked.ownerOf(promise) : undefined;
}

/** Returns the function that ends it. */
export function notePromiseMakers(): (() => void) | undefined {
  // AsyncLocalStorage is built on frames from Node 24, and before that behind a flag.
  const onFrames =
    Number.parseInt(process.versions.node) >= 24 || /--experimental[-_]async[-_]context[-_]frame/.test(nodeFlags());
  if (PLATFORM !== 'Node' || !onFrames) return undefined;
  return v8.promiseHooks.onInit((promise) => {
    const owner = owners.storage.getStore();
    if (owner) new Marked(promise, owner);
  }) as () => void;
}
