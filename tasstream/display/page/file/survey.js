// The mean and rms maps, trends and spectra of a range; display/browsing/survey.py works them out.

import { decode } from "../decode.js";
import { QUANTITIES } from "../quantities.js";

export class Survey {
  found = null; // the newest that has come, which may be of an earlier range
  current = false; // whether it is of what was last asked for
  progress = null; // while more is to come
  failure = null;
  #socket = null;

  constructor(onChange) {
    this.onChange = onChange;
  }

  /** Drops whatever is under way. A long range comes twice: first a sample of its frames, then all. */
  ask([from, to], pixels) {
    if (this.#socket) {
      this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
    }
    Object.assign(this, { current: false, progress: { doing: "Reading", share: 0 }, failure: null });
    const query = new URLSearchParams({ from_s: from, to_s: to, pixels: pixels.join() });
    const socket = (this.#socket = new WebSocket(new URL(`api/survey?${query}`, location.href.replace(/^http/, "ws"))));
    socket.binaryType = "arraybuffer";
    socket.onclose = () => this.progress && this.#end("the server does not answer");
    socket.onmessage = ({ data }) => {
      if (!this.progress) return;
      if (typeof data === "string") {
        const news = JSON.parse(data);
        if (news.failure) return this.#end(news.failure);
        this.progress = news;
      } else {
        Object.assign(this, { found: new Found(decode(data), pixels), current: true });
        if (this.found.step === 1) return this.#end(null);
      }
      this.onChange();
    };
  }

  #end(failure) {
    Object.assign(this, { failure, progress: null, found: failure ? null : this.found });
    this.#socket.close();
    this.onChange();
  }
}

class Found {
  constructor({ rows: [times], field: arrays, ...head }, pixels) {
    Object.assign(this, head, { times, pixels, arrays });
    const count = arrays.temperature_count;
    this.average = { ...arrays, count, supported: count }; // as the maps take it
  }

  /** Where a series of the trend's key lies among all; −1 for a probe that was placed since. */
  #index(quantity, series) {
    const place = ["Peak", "Mean", ...this.pixels].indexOf(series.pixel ?? series.name);
    return place < 0 ? -1 : QUANTITIES.indexOf(quantity) * (2 + this.pixels.length) + place;
  }

  /** The lowest, mean and highest value at each of `times`. */
  trend(quantity, series) {
    const start = this.#index(quantity, series) * this.times.length;
    return start < 0 ? null : ["low", "mean", "high"].map((key) => this.arrays[key].subarray(start, start + this.times.length));
  }

  spectrum(quantity, series) {
    const index = this.#index(quantity, series);
    return this.spectra[index] && { ...this.spectra[index], density: this.arrays[`density_${index}`] };
  }
}
