// The WebSocket to the server. Each update is asked for; display/feed.py is the other end.

import { decode } from "./decode.js";

const RETRY_MS = 1000;
const SILENT_MS = 5000; // the server answers every request within a quarter of a second

export class Link {
  connected = false;
  #socket = null;
  #wanted = {};
  #askedAt = null;
  #watchdog = 0;

  /** `onUpdate(update, askedAt)` must lead to a call of `ask`, or nothing more comes. */
  constructor(path, onUpdate) {
    Object.assign(this, { path, onUpdate });
    this.#open();
  }

  /** Ask for the next update, with trends of these quantities and pixels from then on. A page that draws nothing wants no `maps`. */
  ask({ pixels = [], quantities = [], maps = true }) {
    this.#wanted = { pixels, quantities, maps };
    if (this.#askedAt !== null || this.#socket?.readyState !== WebSocket.OPEN) return;
    this.#askedAt = performance.now();
    this.#socket.send(JSON.stringify(this.#wanted));
    this.#expectAnswer();
  }

  #open() {
    const socket = (this.#socket = new WebSocket(new URL(this.path, location.href.replace(/^http/, "ws"))));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.ask(this.#wanted);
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
