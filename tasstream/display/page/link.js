// The WebSocket to the server. Each update is asked for; display/feed.py is the other end.

const RETRY_MS = 1000;
const SILENT_MS = 5000; // the server answers every request within a quarter of a second

function decode(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const update = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const [count, columns] = update.rows;
  const table = new Float64Array(buffer, 4 + length, count * columns);
  update.rows = Array.from({ length: count }, (_, i) => table.subarray(i * columns, (i + 1) * columns));
  let offset = table.byteOffset + table.byteLength;
  for (const [name, size] of Object.entries(update.arrays)) {
    update.field[name] = new Float32Array(buffer, offset, size);
    offset += 4 * size;
  }
  return update;
}

export class Link {
  connected = false;
  #socket = null;
  #askedAt = null;
  #watchdog = 0;

  /** `onUpdate(update, askedAt)` must lead to a call of `ask`, or nothing more comes. */
  constructor(onUpdate) {
    this.onUpdate = onUpdate;
    this.#open();
  }

  /** Ask for the next update, with the temperatures of these pixels from then on. */
  ask(pixels) {
    if (this.#askedAt !== null || this.#socket?.readyState !== WebSocket.OPEN) return;
    this.#askedAt = performance.now();
    this.#socket.send(JSON.stringify({ pixels }));
    this.#expectAnswer();
  }

  #open() {
    const socket = (this.#socket = new WebSocket(new URL("feed", location.href.replace(/^http/, "ws"))));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.ask([]);
    socket.onclose = () => this.#retry();
    socket.onmessage = ({ data }) => {
      clearTimeout(this.#watchdog);
      const askedAt = this.#askedAt;
      this.#askedAt = null;
      const update = decode(data);
      update.first = !this.connected;
      this.connected = true;
      this.onUpdate(update, askedAt);
    };
    this.#expectAnswer();
  }

  #expectAnswer() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#retry(), SILENT_MS);
  }

  #retry() {
    clearTimeout(this.#watchdog);
    this.#socket.onopen = this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = this.#askedAt = null;
    this.connected = false;
    setTimeout(() => this.#open(), RETRY_MS);
  }
}
