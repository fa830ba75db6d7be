// The key of a trend: each series with its value in the field on view. A click chooses the spectrum's series.

import { MEAN_COLOUR, PEAK_COLOUR } from "./colours.js";
import { make, setText } from "./dom.js";
import { readPixel } from "./quantities.js";

export const PEAK = { name: "Peak", colour: PEAK_COLOUR };
export const MEAN = { name: "Mean", colour: MEAN_COLOUR };

function valueOf(series, field, quantity) {
  if ("pixel" in series) return readPixel(field, quantity, series.pixel)[0];
  return field?.overall[quantity.key][series === PEAK ? 0 : 1] ?? NaN;
}

export class Key {
  #chosen = null;
  #listed = [];

  /** `onChange()` follows a choice, and the removal of a probe. */
  constructor(element, probes, onChange) {
    Object.assign(this, { element, probes, onChange });
  }

  get series() {
    return this.probes.fixed ? this.probes.list : [PEAK, MEAN, ...this.probes.list];
  }

  get selected() {
    return this.series.includes(this.#chosen) ? this.#chosen : (this.probes.list[0] ?? MEAN);
  }

  /** Place a probe and choose it, or take away the one that is there. */
  toggle(pixel) {
    this.#chosen = this.probes.toggle(pixel) ?? this.#chosen;
    this.onChange();
  }

  show(field, quantity) {
    const { series, selected, element } = this;
    if (series.length !== this.#listed.length || series.some((one, i) => one !== this.#listed[i])) {
      this.#listed = series;
      const hint = Object.assign(make("li", make("span", "Click a map to place a probe")), { className: "hint" });
      element.replaceChildren(...series.map((one) => this.#entry(one)), ...(this.probes.list.length ? [] : [hint]));
    }
    series.forEach((one, i) => {
      const button = element.children[i].firstChild;
      button.ariaPressed = one === selected;
      setText(button.lastChild, quantity.write(valueOf(one, field, quantity)));
    });
  }

  #entry(series) {
    const choose = make("button", [make("span", series.name), make("b", "")]);
    Object.assign(choose, { title: "Show its spectrum", onclick: () => ((this.#chosen = series), this.onChange()) });
    choose.style.color = series.colour;
    if (!("pixel" in series) || this.probes.fixed) return make("li", choose);
    const remove = { title: `Remove ${series.name}`, className: "remove", onclick: () => this.toggle(series.pixel) };
    return make("li", [choose, Object.assign(make("button", "×"), remove)]);
  }
}
