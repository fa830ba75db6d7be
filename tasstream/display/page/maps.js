// The maps together: two of the reconstruction and, in the demo, the truth and the error of each.

import { GAS, HEAT, SIGNED } from "./colours.js";
import { setText } from "./dom.js";
import { MapPanel } from "./map.js";
import { extent, fixed, fraction, kelvin, percent, significant } from "./numbers.js";
import { SteadyRange } from "./range.js";

const WIDE = 2.2; // maps with a greater aspect are larger one above the other
const QUANTITIES = [
  { key: "temperature", colours: HEAT, title: () => "Temperature", symbol: "T", unit: " (K)", write: kelvin },
  { key: "mole_fraction", colours: GAS, title: (gas) => `${gas} mole fraction`.trim(), symbol: "X", unit: "", write: fraction },
];

/** ‖error‖ / ‖truth‖ over the region. */
function relativeError(error, truth) {
  const squares = (values) => values.reduce((sum, value) => sum + (value * value || 0), 0);
  return Math.sqrt(squares(error) / squares(truth));
}

export class Maps {
  #scene = {};
  #summaries = new Map(); // for each panel, its words
  #pointer = null; // the panel under the pointer, and the last event

  constructor(element, onClick, redraw) {
    this.element = element;
    this.rows = QUANTITIES.map((quantity) => {
      const { key, colours } = quantity;
      const range = new SteadyRange();
      return {
        ...quantity,
        found: new MapPanel(key, colours, range, false, redraw),
        truth: new MapPanel(`true_${key}`, colours, range, true, redraw),
        error: new MapPanel(`${key}_error`, SIGNED, new SteadyRange(), true, redraw),
      };
    });
    this.panels = ["found", "truth", "error"].flatMap((column) => this.rows.map((row) => row[column]));
    for (const panel of this.panels) {
      element.append(panel.figure);
      const { canvas } = panel.sheet;
      canvas.onpointermove = canvas.onpointerleave = (event) => {
        this.#pointer = event.type === "pointermove" ? [panel, event] : null;
        this.#showPointer();
      };
      canvas.onclick = (event) => {
        const pixel = this.#pixelAt(panel.locate(event));
        if (pixel !== null) onClick(pixel);
      };
    }
  }

  /** Let the colour bars fit the next field afresh. */
  forgetRanges() {
    for (const { range } of this.panels) range.forget();
  }

  draw(scene) {
    const fresh = scene.field !== this.#scene.field;
    this.#scene = scene;
    this.element.classList.toggle("wide", scene.geometry?.width > WIDE * scene.geometry?.height);
    for (const row of this.rows) this.#drawRow(row, scene, fresh);
  }

  /** The numbers on and beside the maps, which nobody could read at the maps' own pace. */
  showWords() {
    for (const [panel, words] of this.#summaries) setText(panel.summary, words);
    this.#showPointer();
  }

  #drawRow({ key, title, symbol, unit, write, found, truth, error }, scene, fresh) {
    const { field, geometry, stamp } = scene;
    const [values, trueValues] = [field?.[key], field?.[`true_${key}`]];
    const errors = trueValues && values.map((value, i) => value - trueValues[i]);
    const span = values ? extent(values, field.supported) : [];
    if (field && field.quality !== "bad" && (fresh || found.range.blank)) {
      found.range.follow(trueValues ? extent([...span, ...extent(trueValues)]) : span);
      const worst = errors && Math.max(...extent(errors, field.supported).map(Math.abs));
      if (Number.isFinite(worst)) error.range.follow([-worst, worst]);
    }
    const name = title(geometry?.species ?? "").replace(/^m/, "M");
    setText(found.title, name);
    setText(truth.title, `True ${symbol}`);
    setText(error.title, `Error in ${symbol}`);
    this.#summaries.set(found, values && !trueValues && !stamp?.fade ? `${write(span[0])} to ${write(span[1])}` : "");
    this.#summaries.set(error, errors && !stamp?.fade ? `${percent(relativeError(errors, trueValues))} of the truth` : "");
    found.draw(values, symbol, unit, scene);
    truth.draw(trueValues, symbol, unit, scene);
    error.draw(errors, "found − true", unit, scene);
  }

  /** The pixel at a point, or null outside the region. */
  #pixelAt(point) {
    const { field, geometry } = this.#scene;
    const pixel = field ? geometry.pixelAt(...point) : null;
    return pixel === null || Number.isNaN(field.temperature[pixel]) ? null : pixel;
  }

  #showPointer() {
    const note = document.getElementById("pointer");
    const [panel, event] = this.#pointer ?? [];
    const point = panel?.locate(event);
    const pixel = point ? this.#pixelAt(point) : null;
    note.hidden = pixel === null;
    if (note.hidden) return;
    setText(note, this.#describe(pixel, point).join("\n"));
    const beside = (at, size, room) => `${at + size + 20 > room ? at - size - 14 : at + 14}px`;
    note.style.left = beside(event.clientX, note.offsetWidth, innerWidth);
    note.style.top = beside(event.clientY, note.offsetHeight, innerHeight);
  }

  #describe(pixel, point) {
    const { field, geometry, beams, stamp } = this.#scene;
    const [x, y] = geometry.centreOf(pixel).map((value) => significant(value, 4));
    const lines = [`x ${x}, y ${y} ${geometry.unit}`];
    for (const { key, symbol, write } of this.rows) {
      const truth = field[`true_${key}`];
      lines.push(`${symbol} ${write(field[key][pixel])}${truth ? `, true ${write(truth[pixel])}` : ""}`);
    }
    if (field.supported && !field.supported[pixel]) lines.push("not measured: too few beams or too little signal");
    const beam = beams ? geometry.beamNear(...point, geometry.width / 50) : null;
    if (beam !== null) {
      const dead = field.dead_beams.includes(beam);
      lines.push(`beam ${beam}: ${dead ? "dead" : `misfit ${fixed(100 * field.beam_misfit?.[beam], 1)}%`}`);
    }
    return stamp ? [stamp.title, ...lines] : lines;
  }
}
