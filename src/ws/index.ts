// `sockvisor/ws`: all that ws exports, with a server of our own. Its types are in types.ts.
import ws from '../wire/ws-package.cjs';

export const { createWebSocketStream, extension, PerMessageDeflate, Receiver, Sender, subprotocol, WebSocket } = ws;
export { WebSocketServer } from './web-socket-server.js';
export default WebSocket;
