// One map with its axes and colour bar.

import { MISFIT, THEME, colourAt, css } from "./colours.js";
import { significant, ticks } from "./numbers.js";
import { MISFIT_RANGE, drawBeams, drawDeadBeams, drawProbes, drawStamp, drawZones, explainHatching, markUnsupported } from "./overlays.js";
import { Sheet } from "./sheet.js";

const BAR_EMS = 6.4; // the width of a colour bar with its labels
const TRACE = 0.005; // a bar of smaller mole fractions is labelled in ppm
const MAX_ASPECT = 8; // a more slender grid is stretched

export class MapPanel {
  #pixels = document.createElement("canvas");

  /** A `demo` map shows the simulator's side, and is hidden without one. */
  constructor(id, colours, range, demo, redraw) {
    this.figure = document.getElementById("map").content.firstElementChild.cloneNode(true);
    this.figure.id = id;
    this.figure.classList.toggle("demo", demo);
    Object.assign(this, { colours, range, demo });
    this.sheet = new Sheet(this.figure.querySelector("canvas"), redraw);
    this.title = this.figure.querySelector("h2");
    this.summary = this.figure.querySelector("output");
    const form = this.figure.querySelector("form");
    if (demo) form.remove();
    else this.showRange = range.bind(form, id, redraw);
  }

  /** The point on the grid at this place in the window. */
  locate({ clientX, clientY }) {
    const { box, xRange, yRange, canvas } = this.sheet;
    const { left, top } = canvas.getBoundingClientRect();
    return [
      xRange[0] + ((clientX - left - box.x) / box.width) * (xRange[1] - xRange[0]),
      yRange[1] - ((clientY - top - box.y) / box.height) * (yRange[1] - yRange[0]),
    ];
  }

  /** `scene` has the field, its geometry, the probes, any stamp, and whether to draw beams. */
  draw(values, symbol, unit, scene) {
    const { sheet } = this;
    const { field, geometry, stamp } = scene;
    if (!sheet.begin()) return;
    if (!values) return sheet.note(field ? "No truth for this frame" : "No field yet");
    const beams = scene.beams && !this.demo;
    this.#place(geometry, beams ? 2 : 1);
    this.#paint(values, geometry, stamp?.fade);
    sheet.clipped(() => {
      if (!this.demo) this.#overlay(scene);
      if (stamp) drawStamp(sheet, stamp);
    });
    sheet.axes({ xLabel: `x (${geometry.unit})`, yLabel: `y (${geometry.unit})`, yLabelAt: 2.9 });
    const { limits } = this.range;
    const trace = !unit && Math.max(...limits.map(Math.abs)) < TRACE;
    this.#bar(0, this.colours, limits.map((limit) => (trace ? 1e6 * limit : limit)), symbol + (trace ? " (ppm)" : unit));
    if (beams) this.#bar(1, MISFIT, MISFIT_RANGE, "beam misfit (%)");
    this.showRange?.();
  }

  #overlay({ field, geometry, stamp, beams, probes }) {
    const { sheet } = this;
    const hatched = !stamp?.fade && markUnsupported(sheet, geometry, field);
    if (beams) drawBeams(sheet, geometry, field);
    drawDeadBeams(sheet, geometry, field);
    drawZones(sheet, geometry);
    drawProbes(sheet, geometry, probes);
    if (hatched) explainHatching(sheet);
  }

  #place(geometry, bars) {
    const { sheet } = this;
    const { em } = sheet;
    const aspect = Math.min(MAX_ASPECT, Math.max(1 / MAX_ASPECT, geometry.width / geometry.height));
    const room = [Math.max(em, sheet.width - (3.6 + bars * BAR_EMS) * em), sheet.height - 3.6 * em];
    const width = Math.round(Math.min(room[0], room[1] * aspect));
    const height = Math.round(width / aspect);
    const [x, y] = [3.6 * em + (room[0] - width) / 2, 0.7 * em + (room[1] - height) / 2].map(Math.round);
    Object.assign(sheet, { box: { x, y, width, height }, xRange: geometry.xRange, yRange: geometry.yRange });
  }

  #paint(values, { rows, columns }, fade) {
    const image = new ImageData(columns, rows);
    for (let i = 0; i < values.length; i++) {
      if (Number.isNaN(values[i])) continue;
      const [r, g, b] = colourAt(this.colours, values[i], this.range.limits);
      const at = 4 * ((rows - 1 - Math.floor(i / columns)) * columns + (i % columns));
      const grey = 24 + 0.1 * r + 0.2 * g + 0.04 * b;
      image.data[at] = fade ? grey : r;
      image.data[at + 1] = fade ? grey : g;
      image.data[at + 2] = fade ? grey : b;
      image.data[at + 3] = 255;
    }
    const pixels = this.#pixels;
    if (pixels.width !== columns || pixels.height !== rows) [pixels.width, pixels.height] = [columns, rows];
    pixels.getContext("2d").putImageData(image, 0, 0);
    const { context, box } = this.sheet;
    context.imageSmoothingEnabled = columns > box.width || rows > box.height;
    context.drawImage(pixels, box.x, box.y, box.width, box.height);
    this.sheet.stroke(THEME.line, 1, (path) => path.rect(box.x - 0.5, box.y - 0.5, box.width + 1, box.height + 1));
  }

  #bar(place, colours, [low, high], label) {
    const { sheet } = this;
    const { box, context, em } = sheet;
    const height = Math.max(box.height, Math.min(10 * em, sheet.height - 3.6 * em));
    const [x, bottom] = [box.x + box.width + (0.8 + place * BAR_EMS) * em, box.y + (box.height + height) / 2];
    const gradient = context.createLinearGradient(0, bottom, 0, bottom - height);
    for (let i = 0; i < 256; i += 15) gradient.addColorStop(i / 255, css(colours[i]));
    context.fillStyle = gradient;
    context.fillRect(x, bottom - height, 0.8 * em, height);
    context.fillStyle = THEME.muted;
    const marks = ticks([low, high], Math.min(10, height / (2 * em)));
    for (const value of marks) {
      const y = bottom - (height * (value - low)) / (high - low);
      context.fillRect(x + 0.8 * em, Math.round(y - sheet.hair / 2), 0.25 * em, sheet.hair);
      sheet.text(significant(value, 6), x + 1.25 * em, y, { align: "left", colour: THEME.text });
    }
    const labels = sheet.measure(marks.map((value) => significant(value, 6)));
    sheet.text(label, Math.min(x + 2.1 * em + labels, sheet.width - 0.5 * em), bottom - height / 2, { upright: true });
  }
}
