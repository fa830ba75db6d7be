// The series that every frame feeds: peak, mean and the probes.

import { PROBE_COLOURS } from "./colours.js";
import { Envelope } from "./envelope.js";
import { Samples } from "./spectrum.js";

export const SPANS = { "1s": 1, "5s": 5, "30s": 30, "5min": 300, "1h": 3600 };
const NAMED_AT_FIRST = 3;
const JITTER_S = 0.5; // a longer step back in time starts the trends afresh

class Series {
  constructor(name, colour, pixel = null) {
    Object.assign(this, { name, colour, pixel });
    this.clear();
  }

  clear() {
    this.envelopes = Object.fromEntries(Object.entries(SPANS).map(([name, s]) => [name, new Envelope(s)]));
    this.all = Object.values(this.envelopes);
    this.samples = new Samples();
    this.last = NaN;
  }

  add(t, seq, value) {
    for (const envelope of this.all) envelope.add(t, value);
    this.samples.add(t, seq, value);
    this.last = value;
  }
}

export class History {
  peak = new Series("Peak", "#ff9b54");
  mean = new Series("Mean", "#d5dbe6");
  probes = [];
  selected = this.mean; // for the spectrum
  now = -Infinity; // the newest frame's time
  #named = [];
  #placed = 0;

  get series() {
    return [this.peak, this.mean, ...this.probes];
  }

  get pixels() {
    return this.probes.map((probe) => probe.pixel);
  }

  /** Start afresh on another grid, tracing the first of its named probes. */
  restart(named) {
    [this.probes, this.#named, this.selected] = [[], named, this.mean];
    for (const series of this.series) series.clear();
    const pixels = [...new Set(named.map(({ pixel }) => pixel))];
    for (const pixel of pixels.slice(0, NAMED_AT_FIRST)) this.toggle(pixel);
    this.selected = this.probes[0] ?? this.mean;
  }

  /** Place a probe, or take away the one that is there. The oldest makes room. */
  toggle(pixel) {
    const there = this.probes.find((probe) => probe.pixel === pixel);
    if (there || this.probes.length === PROBE_COLOURS.length) {
      this.probes.splice(there ? this.probes.indexOf(there) : 0, 1);
    }
    if (!there) {
      const colour = PROBE_COLOURS.find((free) => !this.probes.some((probe) => probe.colour === free));
      const name = this.#named.find((probe) => probe.pixel === pixel)?.name ?? `P${++this.#placed}`;
      this.probes.push((this.selected = new Series(name, colour, pixel)));
    }
    if (!this.series.includes(this.selected)) this.selected = this.series.at(-1);
  }

  /** Rows are t, seq, latency, peak, mean, and then the temperature at each of `pixels`. */
  add(rows, pixels) {
    const probes = this.probes.filter(({ pixel }) => pixels.includes(pixel));
    const columns = [[this.peak, 3], [this.mean, 4], ...probes.map((probe) => [probe, 5 + pixels.indexOf(probe.pixel)])];
    for (const row of rows) {
      if (row[0] < this.now - JITTER_S) for (const series of this.series) series.clear();
      this.now = row[0];
      for (const [series, column] of columns) series.add(row[0], row[1], row[column]);
    }
  }
}
