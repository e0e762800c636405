// `sockvisor/ws`: all that ws exports, with a server of our own. Its types are in types.ts.
import dependencies from '../base/dependencies.cjs';

const ws = dependencies.ws as Record<string, unknown>;

export const { createWebSocketStream, extension, PerMessageDeflate, Receiver, Sender, subprotocol, WebSocket } = ws;
export { WebSocketServer } from './web-socket-server.js';
export default WebSocket;
