// The maps together: a row for each quantity and a column for each layer, with the pointer's note.

import { SIGNED, SPREAD } from "./colours.js";
import { byId, setText } from "./dom.js";
import { MapPanel } from "./map.js";
import { extent, fixed, significant } from "./numbers.js";
import { QUANTITIES, TEMPERATURE } from "./quantities.js";
import { SteadyRange } from "./range.js";

const WIDE = 2.2; // maps with a greater aspect are larger one above the other
const DRAG_PX = 6; // a shorter move is a click

export class Maps {
  #scene = {};
  #summaries = new Map(); // for each panel, what gives its words
  #pointer = null; // the panel under the pointer, and the last event
  #pressed = null; // the event that began a click or a drag
  #dragged = false;

  /**
   * `onClick(pixel)` follows a click. `onDrag(from, to)`, if given, follows a drag with the mouse.
   * `prefix` keeps the figures' names apart where a page has several sets of maps.
   */
  constructor(element, layers, { redraw, onClick, onDrag, prefix = "" }) {
    this.element = element;
    const shared = new Map(QUANTITIES.map((quantity) => [quantity, new SteadyRange()]));
    this.panels = layers.flatMap((layer) => QUANTITIES.map((quantity) => {
      const colours = { value: quantity.colours, size: SPREAD, signed: SIGNED }[layer.scale];
      const range = layer.scale === "value" ? shared.get(quantity) : new SteadyRange();
      return new MapPanel(prefix + layer.id(quantity.key), { layer, quantity, colours, range }, redraw);
    }));
    this.temperatureRange = shared.get(TEMPERATURE);
    for (const panel of this.panels) {
      element.append(panel.figure);
      this.#listen(panel, onClick, onDrag);
    }
  }

  #listen(panel, onClick, onDrag) {
    const { canvas } = panel.sheet;
    canvas.onpointerdown = (event) => ([this.#pressed, this.#dragged] = [event, false]);
    canvas.onpointermove = canvas.onpointerleave = (event) => {
      this.#pointer = event.type === "pointermove" ? [panel, event] : null;
      this.#showPointer();
      const from = this.#pressed;
      if (!onDrag || !event.buttons || from?.target !== canvas || event.pointerType === "touch") return;
      this.#dragged ||= Math.hypot(event.clientX - from.clientX, event.clientY - from.clientY) > DRAG_PX;
      if (this.#dragged) onDrag(panel.locate(from), panel.locate(event));
    };
    canvas.onclick = (event) => {
      const pixel = this.#pixelAt(panel.locate(event));
      if (pixel !== null && !this.#dragged) onClick?.(pixel);
    };
  }

  /** Let the colour bars fit the next field afresh. */
  forgetRanges() {
    for (const { range } of this.panels) range.forget();
  }

  /** `scene` has the field, its geometry, the `layers` and `quantities` to show, and what `MapPanel.draw` needs. */
  draw(scene) {
    const fresh = scene.field !== this.#scene.field || scene.average !== this.#scene.average;
    const { layers, quantities, geometry } = (this.#scene = scene);
    const wide = geometry?.width > WIDE * geometry?.height;
    this.element.classList.toggle("two-rows", quantities.length > 1 && (layers.length > 1 || wide));
    const shown = [];
    for (const panel of this.panels) {
      const hidden = !layers.includes(panel.layer) || !quantities.includes(panel.quantity);
      if (panel.figure.hidden !== hidden) panel.figure.hidden = hidden;
      const source = panel.layer.averaged ? scene.average : scene.field;
      if (!hidden) shown.push({ panel, source, values: source && panel.layer.values(source, panel.quantity.key) });
    }
    for (const range of new Set(shown.map(({ panel }) => panel.range))) {
      if (fresh || range.blank) follow(range, shown.filter(({ panel }) => panel.range === range));
    }
    for (const { panel, source, values } of shown) {
      const { layer, quantity } = panel;
      const stamp = layer.averaged ? null : scene.stamp;
      setText(panel.title, layer.title(quantity, geometry?.species));
      this.#summaries.set(panel, () => (values && !stamp?.fade ? layer.summary(values, source, quantity) : ""));
      panel.draw(values, { ...scene, field: source, stamp, region: scene.field?.temperature });
    }
  }

  /** The numbers on and beside the maps, which nobody could read at the maps' own pace. */
  showWords() {
    for (const [panel, words] of this.#summaries) if (!panel.figure.hidden) setText(panel.summary, words());
    this.#showPointer();
  }

  /** The pixel at a point, or null outside the region. */
  #pixelAt(point) {
    const { field, geometry } = this.#scene;
    const pixel = field ? geometry.pixelAt(...point) : null;
    return pixel === null || Number.isNaN(field.temperature[pixel]) ? null : pixel;
  }

  #showPointer() {
    const note = byId("pointer");
    const [panel, event] = this.#pointer ?? [];
    const point = panel?.locate(event);
    const pixel = point ? this.#pixelAt(point) : null;
    if (pixel === null) {
      if (note.owner === this) note.hidden = true;
      return;
    }
    Object.assign(note, { hidden: false, owner: this });
    setText(note, this.#describe(pixel, point, panel.layer).join("\n"));
    const beside = (at, size, room) => `${Math.max(0, at + size + 20 > room ? at - size - 14 : at + 14)}px`;
    note.style.left = beside(event.clientX, note.offsetWidth, innerWidth);
    note.style.top = beside(event.clientY, note.offsetHeight, innerHeight);
  }

  #describe(pixel, point, layer) {
    const { field, average, geometry, beams, stamp } = this.#scene;
    const [x, y] = geometry.centreOf(pixel).map((value) => significant(value, 4));
    const lines = [`x ${x}, y ${y} ${geometry.unit}`];
    if (layer.averaged) return average ? [...lines, ...describeAverage(average, pixel, geometry)] : lines;
    for (const { key, symbol, write } of geometry.quantities) {
      const truth = field[`true_${key}`];
      lines.push(`${symbol} ${write(field[key][pixel], field[`${key}_sd`]?.[pixel])}${truth ? `, true ${write(truth[pixel])}` : ""}`);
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

/** Fit a colour range to the maps that share it. A bad field has no say. */
function follow(range, maps) {
  const usable = maps.filter(({ source, values }) => values && source.quality !== "bad");
  const [low, high] = extent(usable.flatMap(({ panel: { layer, quantity }, source, values }) =>
    (layer.extremes?.(source, quantity.key) ?? [values]).flatMap((one) => extent(one, layer.whole ? null : source.supported))));
  if (!(low <= high)) return;
  const { layer, quantity } = maps[0].panel;
  const worst = Math.max(-low, high);
  range.follow({ value: [low + quantity.offset, high + quantity.offset], size: [0, high], signed: [-worst, worst] }[layer.scale]);
}

function describeAverage(average, pixel, geometry) {
  if (!average.count[pixel]) return ["not measured in this range"];
  const lines = geometry.quantities.map(({ key, symbol, write, writeDifference }) => {
    const mean = write(average[`${key}_mean`][pixel], average[`${key}_mean_sd`]?.[pixel]);
    return `mean ${symbol} ${mean}, rms ${writeDifference(average[`${key}_rms`][pixel])}`;
  });
  return [...lines, `of ${average.count[pixel]} fields`];
}
