// The page's one WebSocket. websocket.py and watcher.py describe its messages.

const SILENCE_LIMIT = 10; // seconds without a message, after which the link counts as dead
const RETRY_DELAY = 1000; // milliseconds
const DRIFT = 0.001; // seconds a second, more than two clocks ever differ by
const ROOT = new URL("../", import.meta.url); // a proxy may put it under a path
const TOKEN = new URLSearchParams(location.search).get("token"); // a frame may get no cookies

/** The address of one of the server's routes. */
export function route(path) {
  const url = new URL(path, ROOT);
  if (TOKEN) url.searchParams.set("token", TOKEN);
  return url;
}

export const now = () => performance.now() / 1000;

export class Link {
  #socket = null;
  #heard = 0;
  #wasReached = false; // by plain HTTP, since the socket last worked
  #offset = Infinity; // this page's clock minus the server's

  /** `listener` has the methods onStatus, onPicture, onLost and onRefused. */
  constructor(listener) {
    this.listener = listener;
    this.#connect();
    setInterval(() => now() - this.#heard > SILENCE_LIMIT && this.#drop(), 1000);
  }

  send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  #connect() {
    const url = route("socket");
    url.protocol = url.protocol.replace("http", "ws");
    this.#heard = now();
    this.#offset = Infinity;
    this.#socket = new WebSocket(url);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onmessage = (event) => this.#receive(event.data);
    this.#socket.onclose = () => this.#drop();
  }

  async #drop() {
    if (!this.#socket) return;
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = null;
    this.listener.onLost();
    await this.#diagnose();
    setTimeout(() => this.#connect(), RETRY_DELAY);
  }

  // A WebSocket is not told why it was refused, so a plain request asks.
  async #diagnose() {
    const asking = { method: "POST", signal: AbortSignal.timeout(1000 * SILENCE_LIMIT) };
    const url = route(this.#wasReached ? "socket?again" : "socket");
    const answer = await fetch(url, asking).catch(() => null);
    this.#wasReached = [204, 400].includes(answer?.status);
    if (answer?.status === 401) return location.reload(); // a new token wants a new login
    const isOurs = answer?.headers.get("Content-Type")?.startsWith("text/plain");
    const isRefused = isOurs && [400, 403].includes(answer.status);
    this.listener.onRefused(isRefused ? await answer.text().catch(() => "") : "");
  }

  #receive(data) {
    if (typeof data === "string") {
      const status = JSON.parse(data);
      this.#setClock(status.clock);
      this.#wasReached = false;
      this.listener.onStatus(status.cameras, status.may_change);
      return;
    }
    const start = 4 + new DataView(data).getUint32(0);
    const header = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, start - 4)));
    this.#setClock(header.clock);
    header.received += this.#offset;
    this.listener.onPicture(header, new Uint8Array(data, start));
  }

  // The quickest message sets the offset, so a picture held up on the way shows its true age.
  #setClock(serverClock) {
    this.#offset = Math.min(this.#offset + DRIFT * (now() - this.#heard), now() - serverClock);
    this.#heard = now();
  }
}
