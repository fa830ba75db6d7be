// The spectrum of the chosen series, on logarithmic axes.

import { setText } from "./dom.js";
import { percent, significant } from "./numbers.js";
import { Sheet } from "./sheet.js";

const DECADES = 3;
const LEAST_K = 0.01; // less than this is no oscillation

export class SpectrumChart {
  #series = null;
  #spectrum = null;
  #top = 0; // the exponent at the top of the axis

  constructor(history, redraw) {
    this.history = history;
    this.sheet = new Sheet(document.querySelector("#spectrum canvas"), redraw);
    this.summary = document.querySelector("#spectrum output");
  }

  /** Bring what is drawn up to date; a paused page skips this. */
  take() {
    this.#series = this.history.selected;
    const spectrum = (this.#spectrum = this.#series.samples.spectrum());
    const needed = Math.log10(Math.max(1, spectrum?.bins[spectrum.peak] ?? 1));
    if (needed > this.#top || needed < this.#top - 1.3) this.#top = Math.ceil(needed);
  }

  draw() {
    if (this.#series !== this.history.selected) this.take();
    const { sheet } = this;
    setText(this.summary, `${this.#series.name}${this.#describe()}`);
    if (!sheet.begin()) return;
    if (!this.#spectrum) return sheet.note("Too few usable frames");
    const { bins, first, stepHz, filledShare } = this.#spectrum;
    sheet.fill();
    sheet.xRange = [first, bins.length].map((k) => Math.log10(k * stepHz));
    sheet.yRange = [this.#top - DECADES, this.#top];
    const factors = sheet.box.width / (sheet.xRange[1] - sheet.xRange[0]) > 8 * sheet.em ? [1, 2, 5] : [1];
    const filled = filledShare > 0.01 ? `; ${percent(filledShare)} of frames interpolated` : "";
    sheet.axes({
      xLabel: `frequency (Hz)${filled}`, yLabel: "amplitude (K)", yLabelAt: 3.9, grid: true,
      xTicks: logTicks(sheet.xRange, factors), yTicks: logTicks(sheet.yRange, [1]),
    });
    sheet.clipped(() => sheet.stroke(this.#series.colour, Math.max(1, 0.11 * sheet.em), (path) => {
      let highest = 1e-12;
      for (let k = first, drawn = -1; k < bins.length; k++) {
        const x = sheet.x(Math.log10(k * stepHz));
        highest = Math.max(highest, bins[k]);
        if (x < drawn + 1) continue; // one point a screen pixel: the highest
        path.lineTo(x, sheet.y(Math.log10(highest)));
        [drawn, highest] = [x, 1e-12];
      }
    }));
  }

  #describe() {
    if (!this.#spectrum) return "";
    const { bins, first, peak, stepHz } = this.#spectrum;
    if (bins[peak] < LEAST_K) return ": steady";
    return `: ±${significant(bins[peak], 2)} K ${peak === first ? "at or below" : "at"} ${significant(peak * stepHz)} Hz`;
  }
}

function logTicks([low, high], factors) {
  const powers = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, i) => Math.floor(low) + i);
  return powers
    .flatMap((power) => factors.map((factor) => [power + Math.log10(factor), significant(factor * 10 ** power)]))
    .filter(([place]) => place >= low && place <= high);
}
