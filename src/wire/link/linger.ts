import type { Link } from './link.js';

const ignore = (): void => {};

/** Lets a link whose process has exited go on closing for `ms`, so that the peer learns the code. */
export function linger(link: Link, ms: number): void {
  const { lingering } = link.owner;
  lingering.add(link);
  link.hurry('unheld');
  link.closeWithin(ms);
  link.owner = {
    lingering,
    linkMessage: ignore,
    linkControl: ignore,
    linkBeat: ignore,
    linkClosing: ignore,
    linkClosed: () => void lingering.delete(link),
  };
}
