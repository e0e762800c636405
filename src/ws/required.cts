// `require('sockvisor/ws')`. As with ws, that is the client's class, with the rest as its properties. It is a view of
// that class, since the class itself must go on giving plain servers to those who require ws.
import WebSocket = require('ws');
import supervised = require('./index.js');

export = new Proxy(WebSocket, {
  get: (target, key) =>
    key === 'Server' || key === 'WebSocketServer' ? supervised.WebSocketServer : Reflect.get(target, key),
});
