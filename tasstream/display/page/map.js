// One map with its axes and colour bar.

import { MISFIT, THEME, css } from "./colours.js";
import { make } from "./dom.js";
import { significant, ticks } from "./numbers.js";
import {
  MISFIT_RANGE, drawBeams, drawDeadBeams, drawLine, drawProbes, drawSolids, drawStamp, drawZones, explainHatching, markUnsupported,
} from "./overlays.js";
import { Sheet } from "./sheet.js";

const BAR_EMS = 6.4; // the width of a colour bar with its labels
const OUTSIDE = THEME.panel.match(/\w\w/g).map((hex) => parseInt(hex, 16));
const MAX_ASPECT = 8; // a more slender grid is stretched

export class MapPanel {
  #pixels = document.createElement("canvas");
  #image = null;
  #surround = null; // what the axes and the bars on the sheet are of

  constructor(id, { layer, quantity, colours, range }, redraw) {
    Object.assign(this, { layer, quantity, colours, range, title: make("h2", []), summary: make("output", []) });
    const caption = make("figcaption", [this.title, this.summary]);
    const canvas = Object.assign(make("canvas", []), { role: "img", ariaLabel: layer.title(quantity) });
    const frame = Object.assign(make("div", canvas), { className: "sheet" });
    this.figure = Object.assign(make("figure", [caption, frame]), { id, className: "panel map", hidden: true });
    this.sheet = new Sheet(canvas, redraw);
    if (layer.lockable) this.showRange = range.bind(caption, id, redraw);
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

  /** `scene` has the field, its geometry, the probes, any stamp or profile line, and whether to draw beams. */
  draw(values, scene) {
    const { sheet, layer, quantity } = this;
    const { field, geometry, stamp } = scene;
    const difference = layer.scale !== "value";
    const beams = scene.beams && layer.lockable;
    const { limits } = this.range;
    const [factor, label] = quantity.axis(layer.label(quantity.symbol), Math.max(...limits.map(Math.abs)), difference);
    // Text is slow to draw, so the axes and the bars stand for as long as they are right.
    const surround = values && [geometry.key, sheet.width, sheet.height, devicePixelRatio, beams, limits, quantity.offset].join();
    if (!surround || surround !== this.#surround) {
      this.#surround = null;
      if (!sheet.begin()) return;
      if (!values) return sheet.note(layer.averaged ? scene.noAverage : field ? layer.absent : "No field yet");
      this.#surround = surround;
      this.#place(geometry, beams ? 2 : 1);
      const { box } = sheet;
      sheet.stroke(THEME.line, 1, (path) => path.rect(box.x - 0.5, box.y - 0.5, box.width + 1, box.height + 1));
      sheet.axes({ xLabel: `x (${geometry.unit})`, yLabel: `y (${geometry.unit})`, yLabelAt: 2.9 });
      this.#bar(0, this.colours, limits.map((limit) => factor * limit), label);
      if (beams) this.#bar(1, MISFIT, MISFIT_RANGE, "beam misfit (%)");
    }
    sheet.clipped(() => {
      this.#paint(values, limits.map((limit) => limit - (difference ? 0 : quantity.offset)), geometry, stamp?.fade);
      drawSolids(sheet, geometry);
      if (layer.overlaid) this.#overlay({ ...scene, beams });
      if (stamp) drawStamp(sheet, stamp);
    });
    this.showRange?.(factor);
  }

  #overlay({ field, geometry, stamp, beams, probes, line, region }) {
    const { sheet, layer } = this;
    const hatched = !stamp?.fade && markUnsupported(sheet, geometry, field.supported, region);
    if (beams) drawBeams(sheet, geometry, field);
    if (layer.lockable) drawDeadBeams(sheet, geometry, field);
    if (layer.scale === "value") drawZones(sheet, geometry);
    if (line) drawLine(sheet, line);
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

  #paint(values, [low, high], { rows, columns }, fade) {
    const pixels = this.#pixels;
    if (this.#image?.width !== columns || this.#image.height !== rows) {
      this.#image = new ImageData(columns, rows);
      [pixels.width, pixels.height] = [columns, rows];
    }
    const { data } = this.#image;
    for (let i = 0; i < values.length; i++) {
      const rgb = Number.isNaN(values[i]) ? OUTSIDE : this.colours[Math.round(255 * Math.min(1, Math.max(0, (values[i] - low) / (high - low) || 0)))];
      const at = 4 * ((rows - 1 - Math.floor(i / columns)) * columns + (i % columns));
      const grey = 24 + 0.1 * rgb[0] + 0.2 * rgb[1] + 0.04 * rgb[2];
      for (let channel = 0; channel < 3; channel++) data[at + channel] = fade && rgb !== OUTSIDE ? grey : rgb[channel];
      data[at + 3] = 255;
    }
    pixels.getContext("2d", { alpha: false }).putImageData(this.#image, 0, 0);
    const { context, box } = this.sheet;
    context.imageSmoothingEnabled = columns > box.width || rows > box.height;
    context.drawImage(pixels, box.x, box.y, box.width, box.height);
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
