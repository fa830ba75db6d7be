// A quantity over time, in the live page.

import { recall, remember } from "./address.js";
import { byId } from "./dom.js";
import { SPANS } from "./history.js";
import { extent, significant, ticks } from "./numbers.js";
import { SteadyRange } from "./range.js";
import { Sheet } from "./sheet.js";

export class TrendChart {
  #range = new SteadyRange();
  #traces = [];
  #taken = ""; // what the traces are of

  constructor(history, redraw) {
    Object.assign(this, { history, span: byId("span") });
    this.sheet = new Sheet(document.querySelector("#trend canvas"), redraw);
    this.span.append(...Object.keys(SPANS).map((name) => new Option(name.replace(/\d+/, "$& "), name)));
    this.span.value = Object.hasOwn(SPANS, recall("trend")) ? recall("trend") : "5s";
    this.span.onchange = () => {
      remember("trend", this.span.value);
      redraw();
    };
  }

  /** Bring what is drawn up to date. If `held`, only a change of quantity, unit or span does so. */
  take(series, { key, offset }, held) {
    const wanted = [key, offset, this.span.value].join();
    if (wanted !== this.#taken) this.#range.forget();
    else if (held) return (this.#traces = this.#traces.filter(({ one }) => series.includes(one)));
    this.#taken = wanted;
    this.#traces = series.map((one) => {
      const slices = this.history.trace(key, one.pixel ?? one.name).envelopes[this.span.value].slices(this.history.now);
      return { one, slices: slices.map(([t, low, high]) => [t, low + offset, high + offset]) };
    });
    this.#range.follow(extent(this.#traces.flatMap(({ slices }) => slices.flatMap(([, low, high]) => [low, high]))));
  }

  /** Lines break where frames are more than `gapS` apart. */
  draw(quantity, gapS) {
    const { sheet } = this;
    if (!sheet.begin()) return;
    if (!this.#traces[0]?.slices.length) return sheet.note("No frames yet");
    const spanS = SPANS[this.span.value];
    const [unit, unitS] = spanS > 100 ? ["minutes", 60] : ["seconds", 1];
    const [low, high] = this.#range.limits;
    sheet.fill();
    [sheet.xRange, sheet.yRange] = [[-spanS, 0], [low - 0.02 * (high - low), high + 0.02 * (high - low)]];
    const xTicks = ticks([-spanS / unitS, 0], sheet.box.width / (5 * sheet.em)).map((x) => [x * unitS, significant(x)]);
    const [yFactor, yLabel] = quantity.axis(quantity.symbol, high);
    sheet.axes({ xLabel: `${unit} from the newest frame`, yLabel, yFactor, yLabelAt: 3.9, grid: true, xTicks });
    for (const { one, slices } of this.#traces) this.#trace(slices, one.colour, Math.max(gapS, spanS / 200));
  }

  #trace(slices, colour, gapS) {
    const { sheet } = this;
    sheet.stroke(colour, Math.max(1, 0.11 * sheet.em), (path) => {
      let [before, level] = [-Infinity, 0];
      for (const [t, low, high] of slices) {
        if (low <= high) {
          const [from, to] = level < (low + high) / 2 ? [low, high] : [high, low];
          if (t - before > gapS) path.moveTo(sheet.x(t) - 1, sheet.y(from));
          path.lineTo(sheet.x(t), sheet.y(from));
          if (to !== from) path.lineTo(sheet.x(t), sheet.y(to));
          level = to;
        }
        before = low <= high ? t : -Infinity;
      }
    });
  }
}
