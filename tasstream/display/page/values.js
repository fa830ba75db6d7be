// The tables of zones and probes.

import { byId, make, setChildren } from "./dom.js";
import { fixed } from "./numbers.js";
import { MOLE_FRACTION, TEMPERATURE, readPixel } from "./quantities.js";

const ZONES_A_TABLE = 3;
const ZONES_WITH_ERROR_BARS = 2;
const twoPlaces = (value) => fixed(value, 2);
const zoneRows = () => [
  ["mean_T", `mean T (${TEMPERATURE.unit})`, TEMPERATURE.number],
  ["peak_T", `peak T (${TEMPERATURE.unit})`, TEMPERATURE.number],
  ["spread_T", "spread (K)", (value) => fixed(value)],
  ["pattern_factor", "pattern factor", twoPlaces],
  ["hot_x_cm", "hot x (cm)", twoPlaces],
  ["hot_y_cm", "hot y (cm)", twoPlaces],
  ["mean_X", "mean X", MOLE_FRACTION.number],
  ["peak_X", "peak X", MOLE_FRACTION.number],
];

/** A field's `values` have keys like "core.mean_T", and "core.mean_T_sd" for an error bar. */
export function showValues(field, geometry, probes) {
  const values = field?.values ?? {};
  const named = (ending) => Object.keys(values).filter((key) => key.endsWith(ending)).map((key) => key.slice(0, -ending.length));
  const zones = named(".mean_T");
  const width = named(".mean_T_sd").length ? ZONES_WITH_ERROR_BARS : ZONES_A_TABLE;
  const tables = Array.from({ length: Math.ceil(zones.length / width) }, (_, i) => zoneTable(zones.slice(i * width, (i + 1) * width), values, geometry));
  if (field && !geometry.mapless) {
    const places = new Map([...geometry.probes, ...probes.list].map(({ name, pixel }) => [name, pixel]));
    const published = named(".T").filter((name) => places.has(name) || !/^beam\d+$/.test(name)); // beams have their chart
    const rows = [
      ...published.map((name) => [name, ({ symbol }) => [values[`${name}.${symbol}`], values[`${name}.${symbol}_sd`]]]),
      ...[...places].filter(([name]) => !published.includes(name)).map(([name, pixel]) => [name, (quantity) => readPixel(field, quantity, pixel)]),
    ];
    if (rows.length) tables.push(probeTable(rows, geometry.quantities));
  }
  byId("values-panel").hidden = !tables.length;
  setChildren(byId("values"), tables);
}

const titled = (tag, text) => Object.assign(make(tag, text), { title: text });

export function table(heads, rows) {
  const cells = rows.map(([label, ...texts]) => [titled("td", label), ...texts.map((text) => make("td", text))]);
  return make("table", [[make("td", ""), ...heads.map((head) => titled("th", head))], ...cells].map((row) => make("tr", row)));
}

function zoneTable(names, values, { quantities }) {
  const measured = (key) => key.endsWith("_X") || quantities.includes(TEMPERATURE);
  const rows = zoneRows().filter(([key]) => measured(key) && `${names[0]}.${key}` in values);
  return table(names, rows.map(([key, label, write]) => [label, ...names.map((name) => write(values[`${name}.${key}`], values[`${name}.${key}_sd`]))]));
}

/** `rows` are [name, read], and `read(quantity)` gives a value and its error bar. */
function probeTable(rows, quantities) {
  const heads = quantities.map(({ symbol, unit }) => (unit ? `${symbol} (${unit})` : symbol));
  const texts = rows.map(([name, read]) => [name, ...quantities.map((quantity) => quantity.number(...read(quantity)))]);
  return Object.assign(table(heads, texts), { className: "probes" });
}
