// Drawing on a canvas in CSS pixels: a box with axes, and text.

import { THEME } from "./colours.js";
import { significant, ticks } from "./numbers.js";

export class Sheet {
  box = { x: 0, y: 0, width: 0, height: 0 };
  xRange = [0, 1];
  yRange = [0, 1];
  width = 0;
  height = 0;

  constructor(canvas, onResize) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d", { alpha: false });
    new ResizeObserver(([{ contentRect }]) => {
      const { fontSize, fontFamily } = getComputedStyle(document.documentElement);
      [this.width, this.height] = [contentRect.width, contentRect.height];
      [this.em, this.family] = [0.88 * parseFloat(fontSize), fontFamily];
      onResize();
    }).observe(canvas);
  }

  /** Wipe the sheet; false if it is too small to draw on. */
  begin() {
    const { canvas, context } = this;
    if (!(this.width > 12 * this.em && this.height > 4 * this.em)) return false;
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) [canvas.width, canvas.height] = [width, height];
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.fillStyle = THEME.panel;
    context.fillRect(0, 0, width / devicePixelRatio, height / devicePixelRatio);
    return true;
  }

  /** The width of a thin line: a pixel on a laptop, and more on a wall. */
  get hair() {
    return Math.max(1, Math.round(this.em / 14));
  }

  /** The width of the longest of these texts. */
  measure(texts) {
    this.context.font = `400 ${this.em}px ${this.family}`;
    return Math.max(0, ...texts.map((text) => this.context.measureText(text).width));
  }

  x(value) {
    return this.box.x + (this.box.width * (value - this.xRange[0])) / (this.xRange[1] - this.xRange[0]);
  }

  y(value) {
    return this.box.y + (this.box.height * (this.yRange[1] - value)) / (this.yRange[1] - this.yRange[0]);
  }

  text(words, x, y, { align = "center", colour = THEME.muted, size = 1, bold = false, upright = false, halo = false } = {}) {
    const { context } = this;
    context.save();
    context.translate(x, y);
    if (upright) context.rotate(-Math.PI / 2);
    context.font = `${bold ? 700 : 400} ${size * this.em}px ${this.family}`;
    Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: colour });
    if (halo) {
      Object.assign(context, { strokeStyle: THEME.ground, lineWidth: 0.25 * this.em, lineJoin: "round" });
      context.strokeText(words, 0, 0);
    }
    context.fillText(words, 0, 0, this.width);
    context.restore();
  }

  /** Stroke what `trace` puts in the path. */
  stroke(colour, width, trace, dash = []) {
    const { context } = this;
    context.beginPath();
    trace(context);
    Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "bevel" });
    context.setLineDash(dash);
    context.stroke();
    context.setLineDash([]);
  }

  /** Fill what `trace` puts in the path. */
  shade(colour, trace) {
    const { context } = this;
    context.beginPath();
    trace(context);
    context.fillStyle = colour;
    context.fill();
  }

  /** A dot for each value, at x = 0, 1, 2 and so on. */
  dots(values, colour) {
    const size = Math.max(2, Math.min(0.4 * this.em, this.box.width / values.length));
    this.shade(colour, (path) => values.forEach((value, i) => path.rect(this.x(i) - size / 2, this.y(value) - size / 2, size, size)));
  }

  /** Run `draw`, keeping it within the box. */
  clipped(draw) {
    const { context, box } = this;
    context.save();
    context.beginPath();
    context.rect(box.x, box.y, box.width, box.height);
    context.clip();
    draw();
    context.restore();
  }

  /** Ticks are [place, label]; by default, round numbers. `grid` rules the box, `yFactor` scales the labels, and a `whole` x counts things. */
  axes({ xLabel, yLabel, yLabelAt = 3.3, yFactor = 1, grid = false, whole = false, xTicks, yTicks }) {
    const { box, em, context, hair } = this;
    const bottom = box.y + box.height;
    const plain = (range, most, factor = 1) => ticks(range, most).map((value) => [value, significant(factor * value, 8)]);
    context.fillStyle = grid ? THEME.line : THEME.muted;
    for (const [value, label] of xTicks ?? plain(this.xRange, box.width / (3.2 * em))) {
      if (whole && !(Number.isInteger(value) && value >= 0 && value < this.xRange[1])) continue;
      context.fillRect(Math.round(this.x(value) - hair / 2), grid ? box.y : bottom, hair, 0.3 * em + (grid ? box.height : 0));
      this.text(label, this.x(value), bottom + 1.05 * em);
    }
    for (const [value, label] of yTicks ?? plain(this.yRange, Math.min(12, box.height / ((grid ? 1.6 : 3.2) * em)), yFactor)) {
      context.fillRect(box.x - 0.3 * em, Math.round(this.y(value) - hair / 2), 0.3 * em + (grid ? box.width : 0), hair);
      this.text(label, box.x - 0.55 * em, this.y(value), { align: "right" });
    }
    this.text(xLabel, box.x + box.width / 2, bottom + 2.2 * em);
    this.text(yLabel, box.x - yLabelAt * em, box.y + box.height / 2, { upright: true });
  }

  /** A box that fills the sheet but for the axes. */
  fill() {
    const { em } = this;
    this.box = { x: 4.6 * em, y: 0.8 * em, width: this.width - 5.8 * em, height: this.height - 3.7 * em };
  }

  note(words) {
    this.text(words, this.width / 2, this.height / 2, { size: 1.2 });
  }
}
