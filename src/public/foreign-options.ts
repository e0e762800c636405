// What to write in place of an option that belongs to ws or Socket.IO, or to another place in a spec.
import type { Remedies } from '../base/options.js';

/** Each key lists the names that share its remedy. */
function table(rows: Record<string, string>): Remedies {
  return Object.fromEntries(
    Object.entries(rows).flatMap(([names, remedy]) => names.split(' ').map((name) => [name, remedy])),
  );
}

const callback = (name: string): string => `Write it as the handler's ${name} callback.`;

/** In a spec and in a handler alike. */
const LISTENERS = {
  'onOpen onConnect onConnection connect connection': callback('open'),
  'onMessage onData data': callback('message'),
  'onClose onDisconnect disconnect': callback('close'),
  onError: "A broken link reaches the handler's close callback, and a message that does not decode its error callback.",
  'schema parser serializer': "Set the handler's codec, such as json(schema).",
};

const AUTHENTICATION = {
  'verifyClient allowRequest handleUpgrade upgrade auth authorize': callback('authenticate'),
};

const EITHER_END = {
  ...LISTENERS,
  'codec init open message close error authenticate retry': 'Move it into handler.',
  'maxPayload maxHttpBufferSize maxPayloadLength': 'Use maxMessageSize, in bytes.',
  'perMessageDeflate compress deflate': 'Use compression: true, or { level, threshold, windowBits, contextTakeover }.',
  'pingInterval heartbeatInterval keepAlive': 'Use heartbeat: { interval }. Pings are on by default.',
  'pingTimeout pongTimeout heartbeatTimeout': 'Use heartbeat: { timeout }. Pings are on by default.',
  'maxBackpressure highWaterMark': 'Use maxBuffered, in bytes.',
  'key cert ca pfx passphrase rejectUnauthorized requestCert servername checkServerIdentity ciphers':
    'Move it into tls.',
  'ssl https secure': 'Use tls.',
  'protocol subprotocol subprotocols': 'Use protocols.',
  'transports allowUpgrades rememberUpgrade allowEIO3': 'Leave it out: plain WebSocket is the only transport.',
  autoPong: 'Leave it out: every ping is answered.',
  skipUTF8Validation: 'Leave it out: text is always checked. Send other bytes as binary.',
  allowSynchronousEvents: "Leave it out: a connection's callbacks run one at a time.",
  binaryType: 'Leave it out: binary arrives as a Buffer. For another form, give the handler a codec.',
  ackTimeout: 'Give conn.request a timeout.',
};

export const serverRemedies = table({
  ...EITHER_END,
  ...AUTHENTICATION,
  'cors origin allowedOrigins': "Use origins: a list such as ['https://app.example'], a function, or '*'.",
  handleProtocols: 'Use protocols: a list, or a function that picks one.',
  'noServer httpServer': 'Give your own HTTP server as server, with a path. Its upgrades are then taken for you.',
  'hostname address': 'Use host.',
  backlog: 'Use listen: { backlog }.',
  'connectTimeout upgradeTimeout': 'Use handshakeTimeout.',
  clientTracking: "Leave it out. The server's ref has connections(), and rooms reach many at once.",
  adapter: 'Give start a broker, from sockvisor/redis or sockvisor/nats.',
  'cookie headers': "Return the response's headers from the handler's authenticate callback.",
  serveClient: "Leave it out: a page uses the browser's own WebSocket.",
  connectionStateRecovery: 'Add a journal() to the tree, and have the handler follow its rooms.',
  destroyUpgrade: "Leave it out. With server and path, other listeners' upgrades are left alone.",
  WebSocket: 'Keep what belongs to a connection in conn.state.',
});

export const clientRemedies = table({
  ...EITHER_END,
  'handshakeTimeout timeout': 'Use connectTimeout.',
  'reconnection autoReconnect': 'Use reconnect. It is on by default, and false turns it off.',
  'reconnectionAttempts maxRetries': 'Use reconnect: { maxAttempts }.',
  'reconnectionDelay reconnectInterval': 'Use reconnect: { minDelay }.',
  reconnectionDelayMax: 'Use reconnect: { maxDelay }.',
  randomizationFactor: 'Leave it out: the delays of reconnect are always jittered.',
  'extraHeaders auth withCredentials': 'Use headers, or put credentials in url.',
  origin: 'Use headers: { Origin }.',
  'host hostname port path query address uri': 'Make it part of url.',
  maxRedirects: 'Use followRedirects: true, which follows up to 10.',
  'family localAddress lookup': 'Move it into net.',
  createConnection: 'Use agent, or socketPath.',
  autoConnect: 'A client dials when it starts. To dial later, start it under a dynamicSupervisor.',
  'forceNew multiplex': 'Leave it out: each client has a link of its own.',
  protocolVersion: 'Leave it out: only version 13 is spoken.',
});

export const handlerRemedies = table({
  ...LISTENERS,
  ...AUTHENTICATION,
  state: 'Return the first state from init.',
  drain: 'Await conn.drained() where you send.',
  'port path url origins heartbeat compression maxMessageSize idleTimeout rateLimit input':
    'Move it out of the handler, into the spec.',
});

export const heartbeatRemedies = table({ pingInterval: 'Use interval.', 'pingTimeout pongTimeout': 'Use timeout.' });

export const reconnectRemedies = table({
  'attempts retries maxRetries': 'Use maxAttempts.',
  'delay initialDelay interval': 'Use minDelay.',
  jitter: 'Leave it out: the delays are always jittered.',
});
