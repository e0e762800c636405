/** `*` stands for any text. Peers name rooms, so this never backtracks. */
export function matcherOf(pattern: string): (room: string) => boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop();
  if (last === undefined) return (room) => room === first;
  return (room) => {
    if (!room.startsWith(first)) return false;
    let at = first.length;
    for (const part of middle) {
      if ((at = room.indexOf(part, at)) < 0) return false;
      at += part.length;
    }
    return room.length - last.length >= at && room.endsWith(last);
  };
}
