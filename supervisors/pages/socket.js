const MIN_DELAY = 250;
const MAX_DELAY = 5000;
/** A link that is closed as soon as it opens must not be redialled at full speed. */
const STABLE_AFTER = 5000;

/** Keeps a WebSocket open to the address that served this page, and shows its state in `#link`. */
export function stayConnected({ query = () => ({}), open, message, close }) {
  const badge = document.getElementById('link');
  const show = (state) => (badge.textContent = badge.dataset.state = state);
  let socket;
  let listening;
  let timer;
  let delay = MIN_DELAY;

  function dial() {
    clearTimeout(timer);
    listening?.abort();
    socket?.close();
    listening = new AbortController();
    const on = (type, listener) => socket.addEventListener(type, listener, { signal: listening.signal });
    const url = new URL(`./?${new URLSearchParams(query())}`, location.href);
    url.protocol = location.protocol === 'https:' ? 'wss:' : 'ws:';
    socket = new WebSocket(url);
    socket.binaryType = 'arraybuffer';
    let openedAt = Infinity;
    on('open', () => {
      openedAt = performance.now();
      show('connected');
      open?.();
    });
    on('message', ({ data }) => message(data));
    on('close', (event) => {
      show('reconnecting');
      if (openedAt < Infinity) close?.(event);
      if (performance.now() - openedAt > STABLE_AFTER) delay = MIN_DELAY;
      timer = setTimeout(dial, delay * (0.5 + Math.random() / 2));
      delay = Math.min(delay * 2, MAX_DELAY);
    });
  }

  dial();
  return {
    redial: dial,
    /** Says whether there was a link to send it on. */
    send(value) {
      if (socket.readyState !== WebSocket.OPEN) return false;
      socket.send(JSON.stringify(value));
      return true;
    },
  };
}

/** An element that holds text and other elements. A string is never read as markup. */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
