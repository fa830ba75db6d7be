// Temperature and mole fraction: how each is named, coloured and written. Data are always in kelvin.

import { recall, remember } from "./address.js";
import { GAS, HEAT } from "./colours.js";
import { fixed, fraction, significant } from "./numbers.js";

const ZERO_CELSIUS_K = 273.15;
const TRACE = 0.005; // an axis of smaller mole fractions is labelled in ppm
let celsius = recall("unit") === "C";

const plusMinus = (value, sd, write) => (Number.isFinite(value) && Number.isFinite(sd) ? ` ± ${write(sd)}` : "");

export const TEMPERATURE = {
  key: "temperature",
  symbol: "T",
  colours: HEAT,
  title: () => "Temperature",
  /** What is added to a value before it is shown. */
  get offset() {
    return celsius ? -ZERO_CELSIUS_K : 0;
  },
  get unit() {
    return celsius ? "°C" : "K";
  },
  /** The factor and the label of an axis that reaches `largest`. A `difference` is in kelvin. */
  axis: (name, largest, difference = false) => [1, `${name} (${difference ? "K" : TEMPERATURE.unit})`],
  number: (value, sd) => fixed((value ?? NaN) + TEMPERATURE.offset) + plusMinus(value, sd, (size) => fixed(size, size < 2 ? 1 : 0)),
  write: (value, sd) => TEMPERATURE.number(value, sd) + (Number.isFinite(value) ? ` ${TEMPERATURE.unit}` : ""),
  writeDifference: (size) => (Number.isFinite(size) ? `${significant(size, size < 100 ? 2 : 3)} K` : "–"),
  least: 0.01, // a smaller amplitude is no oscillation
};

export const MOLE_FRACTION = {
  key: "mole_fraction",
  symbol: "X",
  colours: GAS,
  title: (species) => (species ? `${species} mole fraction` : "Mole fraction"),
  offset: 0,
  axis: (name, largest) => (largest < TRACE ? [1e6, `${name} (ppm)`] : [1, name]),
  number(value, sd) {
    if (value && Math.abs(value) < 1e-3) return `${significant(1e6 * value)}${plusMinus(value, sd, (size) => significant(1e6 * size, 2))} ppm`;
    return fraction(value) + plusMinus(value, sd, (size) => significant(size, 2));
  },
  write: (value, sd) => MOLE_FRACTION.number(value, sd),
  writeDifference: (size) => (size && size < 1e-4 ? `${significant(1e6 * size, 2)} ppm` : significant(size, 2)),
  least: 1e-10,
};

export const QUANTITIES = [TEMPERATURE, MOLE_FRACTION];

/** Make a button switch between K and °C. `onChange` is told how far shown temperatures moved. */
export function bindUnitButton(button, onChange) {
  button.ariaPressed = celsius;
  button.onclick = () => {
    button.ariaPressed = celsius = !celsius;
    remember("unit", celsius ? "C" : null);
    onChange(celsius ? -ZERO_CELSIUS_K : ZERO_CELSIUS_K);
  };
}

/** A quantity at a pixel of a field, and its error bar; NaN where the field does not measure it. */
export function readPixel(field, { key }, pixel) {
  // Where little absorbs there is no temperature to be had, but the mole fraction is known to be small.
  const measured = field && field.quality !== "bad" && (key !== "temperature" || field.supported?.[pixel] !== 0);
  return measured ? [field[key][pixel], field[`${key}_sd`]?.[pixel]] : [NaN];
}
