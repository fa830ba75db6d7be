// The range of a colour bar or an axis.

import { recall, remember } from "./address.js";
import { make } from "./dom.js";
import { roundStep } from "./numbers.js";

const SETTLE_MS = 5000;

function rounded(low, high) {
  const span = Math.max(high - low, 0.02 * Math.abs(high)) || 1;
  const step = roundStep(span / 20);
  const bottom = Math.floor(low / step);
  return [bottom, Math.max(bottom + 1, Math.ceil(high / step))].map((n) => Number((n * step).toPrecision(12)));
}

/** Widens at once to round numbers; narrows only once the data have long filled little of it. */
export class SteadyRange {
  limits = [0, 1];
  locked = false;
  #seen = null; // the data's extent since `#since`
  #since = 0;
  #key = null;

  follow([low, high], now = performance.now()) {
    if (this.locked || !(low <= high)) return;
    if (!this.#seen) {
      this.limits = rounded(low, high);
      [this.#seen, this.#since] = [[low, high], now];
    }
    const [bottom, top] = this.limits;
    if (low < bottom || high > top) {
      const wide = rounded(Math.min(low, bottom), Math.max(high, top));
      this.limits = [low < bottom ? wide[0] : bottom, high > top ? wide[1] : top];
    }
    this.#seen = [Math.min(low, this.#seen[0]), Math.max(high, this.#seen[1])];
    if (now - this.#since < SETTLE_MS) return;
    const snug = rounded(...this.#seen);
    if (snug[1] - snug[0] < 0.75 * (top - bottom)) this.limits = snug;
    [this.#seen, this.#since] = [[low, high], now];
  }

  /** Whether it has yet to see data. */
  get blank() {
    return !this.#seen;
  }

  /** Fit the next data afresh. */
  forget() {
    this.#seen = null;
  }

  /** Show the same range in a unit whose zero lies elsewhere. */
  shift(by) {
    this.limits = this.limits.map((limit) => Number((limit + by).toPrecision(10)));
    if (this.locked) remember(this.#key, this.limits.join());
    this.forget();
  }

  /**
   * Add to `parent` a form that fixes the range, kept in the address under `key`; returns what refreshes it,
   * given the factor by which the bar's numbers are scaled.
   */
  bind(parent, key, onChange) {
    this.#key = key;
    let factor = 1;
    const scaled = (value, by) => Number((value * by).toPrecision(12));
    const input = (properties) => Object.assign(make("input", []), properties);
    const [low, high] = [["low", "Lowest"], ["high", "Highest"]].map(([name, word]) =>
      input({ name, type: "number", step: "any", ariaLabel: `${word} value of the colour bar` }));
    const locked = input({ name: "locked", type: "checkbox" });
    const form = Object.assign(make("form", [low, high, make("label", [locked, "Lock"])]), { className: "range" });
    parent.append(form);
    const saved = recall(key)?.split(",").map(Number);
    if (saved?.length === 2 && saved.every(Number.isFinite) && saved[0] < saved[1]) {
      this.limits = saved;
      this.locked = locked.checked = true;
    }
    form.onsubmit = (event) => event.preventDefault();
    form.onchange = ({ target }) => {
      const rising = low.valueAsNumber < high.valueAsNumber;
      high.setCustomValidity(rising || target === locked ? "" : "Must be above the lowest value");
      if (target !== locked) locked.checked = true;
      if (target !== locked && rising) this.limits = [low, high].map((box) => scaled(box.valueAsNumber, 1 / factor));
      this.locked = locked.checked;
      remember(key, this.locked ? this.limits.join() : null);
      this.forget();
      onChange();
    };
    return (barFactor) => {
      if (!high.validity.valid || [low, high].includes(document.activeElement)) return;
      factor = barFactor;
      [low, high].forEach((box, i) => {
        const limit = scaled(this.limits[i], factor);
        if (box.valueAsNumber !== limit) box.value = limit;
      });
    };
  }
}
