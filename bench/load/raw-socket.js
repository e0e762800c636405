import { connect } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import { CLOSE, clientFrame, DIALECTS, PING, PONG, serverFrame } from './frames.js';

const HEARTBEAT = serverFrame('', PING);
const ANSWER = clientFrame('', PONG);
const GOODBYE = clientFrame([0x03, 0xe8], CLOSE);

// All sockets read into one buffer, so that the load costs less than the server that it measures.
const buffer = Buffer.alloc(256 * 1024);

const request = (path) =>
  `GET ${path} HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n` +
  'Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n';

/** A WebSocket client with no parser: it knows each byte that should come, and throws on any other. */
export class RawSocket {
  #read;
  #leaving = false;

  /** Resolves once the server is ready for messages. */
  open({ port, ca, dialect }) {
    const { path, greeting } = DIALECTS[dialect];
    const onread = { buffer, callback: (length) => void this.#read(length) };
    this.socket = (ca ? connectSecurely : connect)({ port, host: '127.0.0.1', ca, onread }).setNoDelay();
    this.closed = new Promise((resolve) => this.socket.on('close', resolve));
    this.socket.on('error', (error) => this.#lost(error)).on('end', () => this.#lost('it hung up'));
    this.socket.write(request(path));
    return new Promise((resolve) => {
      let heard = '';
      let greeted = false;
      this.#read = (length) => {
        heard += buffer.toString('latin1', 0, length);
        if (!heard.includes('\r\n\r\n')) return;
        if (!heard.startsWith('HTTP/1.1 101')) throw new Error(`The server refused: ${heard}`);
        if (greeting && !greeted && heard.includes(greeting.after)) {
          greeted = true;
          this.socket.write(clientFrame(greeting.send));
        }
        if (greeting && !heard.includes(greeting.until)) return;
        this.expect(Buffer.alloc(0));
        resolve(this);
      };
    });
  }

  /** From now on exactly these bytes must come, again and again. Calls back after each time. */
  expect(bytes, complete) {
    let matched = 0;
    const match = (start, end) => {
      while (start < end) {
        const length = Math.min(end - start, bytes.length - matched);
        if (length === 0 || buffer.compare(bytes, matched, matched + length, start, start + length) !== 0) {
          const ping = buffer.subarray(0, end).indexOf(HEARTBEAT, start);
          if (ping < 0)
            throw new Error(`Unexpected reply: ${buffer.toString('hex', start, Math.min(end, start + 80))}`);
          this.socket.write(ANSWER);
          match(start, ping);
          return match(ping + HEARTBEAT.length, end);
        }
        start += length;
        matched = (matched + length) % bytes.length;
        if (matched === 0) complete();
      }
    };
    this.#read = (length) => match(0, length);
  }

  /** Lets the server close it. */
  release() {
    this.#leaving = true;
    this.#read = () => this.socket.writable && this.socket.end(GOODBYE);
  }

  /** With the closing handshake. */
  close() {
    this.#leaving = true;
    this.#read = () => {};
    this.socket.write(GOODBYE);
    return this.closed;
  }

  #lost(why) {
    if (!this.#leaving) throw new Error(`The server dropped a connection: ${why}`);
  }
}
