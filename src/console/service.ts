import { createServer, type Socket } from 'node:net';
import type { Logger } from 'pino';
import { SockvisorError } from '../base/errors.js';
import { immediate } from '../base/turns.js';
import { claim } from './address.js';
import { receiveVisit, type OpenSession } from './visit.js';

/** An app's console, which has its name before the app starts, so that a clash starts nothing. */
export interface ConsoleService {
  readonly name: string;
  /** Lets terminals in, until it is closed. */
  serve(open: OpenSession, logger: Logger): void;
  close(): void;
  /** It no longer keeps the program running. */
  unref(): void;
}

/** Under an `exact` name or not at all; otherwise under the first of `name`, `name-2`, … that is free. */
export async function openConsole(wanted: string, exact: boolean): Promise<ConsoleService> {
  const sockets = new Set<Socket>();
  let serving: { open: OpenSession; logger: Logger } | undefined;
  const server = createServer({ pauseOnConnect: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    if (serving) receiveVisit(socket.unref(), serving.open);
  });

  const base = exact ? wanted : wanted.replace(/[^\w.-]+/g, '_').slice(0, 32);
  let name = base;
  for (let number = 2; !(await claim(server, name)); name = `${base}-${number++}`) {
    if (exact) throw new SockvisorError('NAME_TAKEN', `An app named ${name} is running. Stop it, or use another name.`);
  }
  server.on('error', (error) => serving?.logger.warn(`The console could not take a terminal: ${error.message}`));

  function close(): void {
    server.close();
    // After the answers that are under way, such as the one to the command that ended the app.
    immediate(() => immediate(() => sockets.forEach((socket) => socket.destroy())));
  }
  return {
    name,
    close,
    unref: () => void server.unref(),
    serve(open, logger) {
      serving = { open, logger };
      for (const socket of sockets) receiveVisit(socket.unref(), open);
    },
  };
}
