// The traces that every frame feeds: the peak, the mean and the probes, of each quantity.

import { Envelope } from "./envelope.js";
import { Samples } from "./spectrum.js";

export const SPANS = { "1s": 1, "5s": 5, "30s": 30, "5min": 300, "1h": 3600 };
const JITTER_S = 0.5; // a longer step back in time starts the trends afresh
const STORE = `trends of ${location.pathname}`;

class Trace {
  envelopes = Object.fromEntries(Object.entries(SPANS).map(([name, spanS]) => [name, new Envelope(spanS)]));
  samples = new Samples();
  #all = Object.values(this.envelopes);

  add(t, seq, value) {
    for (const envelope of this.#all) envelope.add(t, value);
    this.samples.add(t, seq, value);
  }
}

export class History {
  now = -Infinity; // the newest frame's time
  #traces = new Map(); // by quantity and place
  #grid = null;

  /** The trace of a quantity's key at a place: "Peak", "Mean" or a pixel. */
  trace(key, place) {
    const name = `${key} ${place}`;
    if (!this.#traces.has(name)) this.#traces.set(name, new Trace());
    return this.#traces.get(name);
  }

  /** Start on a grid, with what this tab held of it before a reload. */
  restart(grid) {
    [this.#traces, this.#grid, this.now] = [new Map(), grid, -Infinity];
    try {
      const saved = JSON.parse(sessionStorage.getItem(STORE));
      if (saved?.grid !== grid) return;
      this.now = saved.now ?? -Infinity;
      for (const [name, spans] of saved.traces) {
        const { envelopes } = this.trace(...name.split(" "));
        for (const span in SPANS) envelopes[span].restore(spans[span]);
      }
    } catch {
      this.#traces.clear(); // the browser forbids storage, or another release wrote it
    }
  }

  save() {
    if (!this.#grid) return;
    const spans = ({ envelopes }) => Object.fromEntries(Object.keys(SPANS).map((span) => [span, envelopes[span].save()]));
    const traces = [...this.#traces].map(([name, trace]) => [name, spans(trace)]);
    try {
      sessionStorage.setItem(STORE, JSON.stringify({ grid: this.#grid, now: this.now, traces }));
    } catch {
      // With no room, the trends start afresh after the reload.
    }
  }

  /** Forget the probes that are at none of these pixels. */
  keepOnly(pixels) {
    const places = ["Peak", "Mean", ...pixels].map(String);
    for (const name of this.#traces.keys()) if (!places.includes(name.split(" ")[1])) this.#traces.delete(name);
  }

  /** Rows are t, seq, latency and then, for each of `quantities`: the peak, the mean and each of `pixels`. */
  add({ rows, quantities, pixels }, averaged) {
    if (!rows.length || !quantities.length) return;
    const find = () => quantities.flatMap((key) => ["Peak", "Mean", ...pixels].map((place) => this.trace(key, place)));
    let traces = find();
    for (const row of rows) {
      if (row[0] < this.now - JITTER_S) {
        this.#traces.clear();
        traces = find();
      }
      this.now = row[0];
      for (let i = 0; i < traces.length; i++) traces[i].add(row[0], row[1] / averaged, row[3 + i]);
    }
  }
}
