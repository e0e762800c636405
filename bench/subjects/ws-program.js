// One program for ws, run on the module that it is given.
import { once } from 'node:events';

export async function listen(module, behaviour) {
  const { WebSocketServer } = await import(module);
  const wss = new WebSocketServer({ port: 0, host: '127.0.0.1' });
  wss.on('connection', (ws) =>
    ws.on('message', (data, binary) => {
      if (behaviour === 'echo') ws.send(data, { binary });
      else wss.clients.forEach((client) => client.readyState === client.OPEN && client.send(data, { binary }));
    }),
  );
  await once(wss, 'listening');
  return wss.address().port;
}
