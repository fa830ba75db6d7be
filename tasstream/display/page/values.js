// The tables of zones and probes.

import { byId, make, setChildren } from "./dom.js";
import { fixed, fraction } from "./numbers.js";

const PLACES_A_TABLE = 3;
const twoPlaces = (value) => fixed(value, 2);
const ZONE = [
  ["mean_T", "mean T (K)", fixed],
  ["peak_T", "peak T (K)", fixed],
  ["spread_T", "spread (K)", fixed],
  ["pattern_factor", "pattern factor", twoPlaces],
  ["hot_x_cm", "hot x (cm)", twoPlaces],
  ["hot_y_cm", "hot y (cm)", twoPlaces],
  ["mean_X", "mean X", fraction],
  ["peak_X", "peak X", fraction],
];
const PROBE = [["T", "T (K)", fixed], ["X", "X", fraction]];

/** `values` has keys like "core.mean_T". Each place gets a column. */
export function showValues(values) {
  const tables = [ZONE, PROBE].flatMap((quantities) => {
    const ending = `.${quantities[0][0]}`;
    const names = Object.keys(values).filter((key) => key.endsWith(ending)).map((key) => key.slice(0, -ending.length));
    const count = Math.ceil(names.length / PLACES_A_TABLE);
    return Array.from({ length: count }, (_, i) => table(names.slice(i * PLACES_A_TABLE, (i + 1) * PLACES_A_TABLE), quantities, values));
  });
  byId("values-panel").hidden = !tables.length;
  setChildren(byId("values"), tables);
}

function table(names, quantities, values) {
  const heads = names.map((name) => Object.assign(make("th", name), { title: name }));
  const rows = quantities
    .filter(([key]) => `${names[0]}.${key}` in values)
    .map(([key, label, write]) => [label, ...names.map((name) => write(values[`${name}.${key}`]))].map((text) => make("td", text)));
  return make("table", [[make("td", ""), ...heads], ...rows].map((cells) => make("tr", cells)));
}
