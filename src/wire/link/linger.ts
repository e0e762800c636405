import type { Link } from './link.js';

const ignore = (): void => {};

/** Lets a link whose process has exited finish its closing handshake, so that the peer learns the code. */
export function linger(link: Link, lingering: Set<{ destroy(): void }>): void {
  lingering.add(link);
  link.closeWithin(Infinity);
  link.owner = {
    linkMessage: ignore,
    linkControl: ignore,
    linkBeat: ignore,
    linkClosing: ignore,
    linkClosed: () => void lingering.delete(link),
  };
}
