// Temperatures over time, with a key that chooses the spectrum's series.

import { recall, remember } from "./address.js";
import { byId, make, setText } from "./dom.js";
import { SPANS } from "./history.js";
import { extent, kelvin, significant, ticks } from "./numbers.js";
import { SteadyRange } from "./range.js";
import { Sheet } from "./sheet.js";

export class TrendChart {
  #range = new SteadyRange();
  #keyed = [];
  #traces = [];

  constructor(history, redraw) {
    Object.assign(this, { history, redraw, span: byId("span") });
    this.sheet = new Sheet(document.querySelector("#trend canvas"), redraw);
    this.span.append(...Object.keys(SPANS).map((name) => new Option(name.replace(/\d+/, "$& "), name)));
    this.span.value = Object.hasOwn(SPANS, recall("trend")) ? recall("trend") : "5s";
    this.span.onchange = () => {
      remember("trend", this.span.value);
      this.#range.forget();
      this.take();
      redraw();
    };
  }

  /** Bring what is drawn up to date; a paused page skips this. */
  take() {
    const { series, now } = this.history;
    this.#traces = series.map((one) => ({ series: one, last: one.last, slices: one.envelopes[this.span.value].slices(now) }));
    this.#range.follow(extent(this.#traces.flatMap(({ slices }) => slices.flatMap(([, low, high]) => [low, high]))));
  }

  /** Lines break where frames are more than `gapS` apart. */
  draw(gapS) {
    this.#showKey();
    const { sheet } = this;
    if (!sheet.begin()) return;
    if (!this.#traces[0]?.slices.length) return sheet.note("No frames yet");
    const spanS = SPANS[this.span.value];
    const [unit, unitS] = spanS > 100 ? ["minutes", 60] : ["seconds", 1];
    const [low, high] = this.#range.limits;
    sheet.fill();
    [sheet.xRange, sheet.yRange] = [[-spanS, 0], [low - 0.02 * (high - low), high + 0.02 * (high - low)]];
    const xTicks = ticks([-spanS / unitS, 0], sheet.box.width / (5 * sheet.em)).map((x) => [x * unitS, significant(x)]);
    sheet.axes({ xLabel: `${unit} from the newest frame`, yLabel: "T (K)", yLabelAt: 3.9, grid: true, xTicks });
    for (const { series, slices } of this.#traces) {
      if (this.history.series.includes(series)) this.#trace(slices, series.colour, Math.max(gapS, spanS / 200));
    }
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

  #showKey() {
    const { series, selected, probes } = this.history;
    const key = byId("series");
    if (series.length !== this.#keyed.length || series.some((one, i) => one !== this.#keyed[i])) {
      this.#keyed = series;
      const hint = Object.assign(make("li", make("span", "Click a map to place a probe")), { className: "hint" });
      key.replaceChildren(...series.map((one) => this.#entry(one)), ...(probes.length ? [] : [hint]));
    }
    series.forEach((one, i) => {
      const button = key.children[i].firstChild;
      button.ariaPressed = one === selected;
      setText(button.lastChild, kelvin(this.#traces.find((trace) => trace.series === one)?.last));
    });
  }

  #entry(series) {
    const button = (content, title, act) =>
      Object.assign(make("button", content), { title, onclick: () => (act(), this.redraw()) });
    const choose = button([make("span", series.name), make("b", "")], "Show its spectrum", () => (this.history.selected = series));
    choose.style.color = series.colour;
    const remove = button("×", `Remove ${series.name}`, () => this.history.toggle(series.pixel));
    remove.className = "remove";
    return make("li", series.pixel === null ? choose : [choose, remove]);
  }
}
