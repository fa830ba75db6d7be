// The spectrum of the chosen series, on logarithmic axes.

import { percent, significant } from "./numbers.js";
import { headline } from "./spectrum.js";

const EVERY_MS = 900;
const DECADES = 3;

export class SpectrumChart {
  key = "spectrum";
  title = "Spectrum";
  #series = null;
  #quantity = null;
  #spectrum = null;
  #takenAt = 0;
  #top = 0; // the exponent at the top of the axis

  constructor(history) {
    this.history = history;
  }

  offered() {
    return true;
  }

  #take(series, quantity) {
    [this.#series, this.#quantity, this.#takenAt] = [series, quantity, performance.now()];
    const spectrum = (this.#spectrum = this.history.trace(quantity.key, series.pixel ?? series.name).samples.spectrum());
    const needed = Math.log10(Math.max(100 * quantity.least, spectrum?.highest ?? 0));
    if (needed > this.#top || needed < this.#top - 1.3) this.#top = Math.ceil(needed);
  }

  /** Returns the words for the caption. Unless `all` is to be drawn, the sheet holds the last drawing. */
  draw(sheet, { series, quantity, paused, all, report }) {
    const due = !paused && performance.now() - this.#takenAt > EVERY_MS;
    if (due || series !== this.#series || quantity !== this.#quantity) this.#take(series, quantity);
    if ((due || all) && sheet.begin()) this.#plot(sheet);
    return `${series.name}${this.#describe(report?.most_missing)}`;
  }

  #plot(sheet) {
    if (!this.#spectrum) return sheet.note("Too few usable frames");
    const { bins, first, stepHz, missing } = this.#spectrum;
    const [factor, yLabel] = this.#quantity.axis("amplitude", 10 ** this.#top, true);
    sheet.fill();
    sheet.xRange = [first, bins.length].map((k) => Math.log10(k * stepHz));
    sheet.yRange = [this.#top - DECADES, this.#top];
    const factors = sheet.box.width / (sheet.xRange[1] - sheet.xRange[0]) > 8 * sheet.em ? [1, 2, 5] : [1];
    const gaps = missing > 0.01 ? `; ${percent(missing)} missing` : "";
    sheet.axes({
      xLabel: `frequency (Hz)${gaps}`, yLabel, yLabelAt: 3.9, grid: true,
      xTicks: logTicks(sheet.xRange, factors), yTicks: logTicks(sheet.yRange, [1], factor),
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

  #describe(mostMissing) {
    if (!this.#spectrum) return "";
    const { bins, highest, tone, stepHz, missing } = this.#spectrum;
    const { least, writeDifference } = this.#quantity;
    if (highest < least) return headline(missing, mostMissing, "steady");
    return headline(missing, mostMissing, bins[tone] >= least && `±${writeDifference(bins[tone])} at ${significant(tone * stepHz)} Hz`);
  }
}

function logTicks([low, high], factors, scale = 1) {
  const powers = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, i) => Math.floor(low) + i);
  return powers
    .flatMap((power) => factors.map((factor) => [power + Math.log10(factor), significant(scale * factor * 10 ** power)]))
    .filter(([place]) => place >= low && place <= high);
}
