// `require('sockvisor/ws')`. As with ws, that is the client's class, with the rest as its properties. It is a view of
// that class, since the class itself must go on giving plain servers to those who require ws.
import WebSocket = require('ws');
import supervised = require('./index.js');

const servers = { Server: supervised.WebSocketServer, WebSocketServer: supervised.WebSocketServer };
const holder = (key: string | symbol): object => (Object.hasOwn(servers, key) ? servers : WebSocket);

export = new Proxy(WebSocket, {
  get: (_, key) => Reflect.get(holder(key), key),
  set: (_, key, value) => Reflect.set(holder(key), key, value),
  getOwnPropertyDescriptor: (_, key) => Reflect.getOwnPropertyDescriptor(holder(key), key),
  defineProperty: (_, key, descriptor) => Reflect.defineProperty(holder(key), key, descriptor),
});
