// What a node at commit 5baee0a handed to its broker for these publishes.
export const RECORDED = [
  {
    room: 'r',
    data: 'café',
    channel: 'sockvisor.room.r',
    hex: '73763163383966303364353031326165613639000000000000636166c3a9',
  },
  {
    room: 'a room',
    data: Buffer.from([0, 255]),
    channel: 'sockvisor.room._sjniR4KLRdWcJUp22O4wu1DD-aSbO89GZFxYGlS7IBA',
    hex: '7376316338396630336435303132616561363900010000000000ff',
  },
  {
    room: 'r',
    data: { n: 1, at: new Date(0), list: ['a', null] },
    channel: 'sockvisor.room.r',
    hex: '73763163383966303364353031326165613639000200000000ff0f6f22016e49022202617444000000000000000022046c6973744102220161302400027b03',
  },
];
