// `sockvisor/ws` on Bun, whose own module called ws has other exports.
export * from 'ws';
export { default } from 'ws';
export { WebSocketServer } from './web-socket-server.js';
