// The kinds of map that can be drawn of a quantity.
//
// `id` names the figure. `values` gives its pixels, or nothing. `scale` is "value" for the quantity
// itself, whose maps share one colour range, "size" for a spread, and "signed" for a difference.

import { extent, percent } from "./numbers.js";

/** ‖error‖ / ‖truth‖ over the region. */
function relativeError(error, truth) {
  const squares = (values) => values.reduce((sum, value) => sum + (value * value || 0), 0);
  return Math.sqrt(squares(error) / squares(truth));
}

const span = (write) => (values, field, quantity) => {
  const [low, high] = extent(values, field.supported);
  return low <= high ? `${quantity[write](low)} to ${quantity[write](high)}` : "";
};

export const FOUND = {
  id: (key) => key,
  scale: "value",
  title: (quantity, species) => quantity.title(species),
  label: (symbol) => symbol,
  values: (field, key) => field[key],
  summary: (values, field, quantity) => (field[`true_${quantity.key}`] ? "" : span("write")(values, field, quantity)),
  lockable: true,
  overlaid: true,
};

export const ERROR_BAR = {
  id: (key) => `${key}_sd`,
  scale: "size",
  title: ({ symbol }) => `Error bar of ${symbol}`,
  label: () => "standard deviation",
  values: (field, key) => field[`${key}_sd`],
  summary: span("writeDifference"),
  absent: "This field has no error bars",
  overlaid: true,
};

export const TRUTH = {
  id: (key) => `true_${key}`,
  scale: "value",
  title: ({ symbol }) => `True ${symbol}`,
  label: (symbol) => symbol,
  values: (field, key) => field[`true_${key}`],
  summary: () => "",
  absent: "No truth for this frame",
  whole: true, // it holds also where nothing is measured
};

export const ERROR = {
  id: (key) => `${key}_error`,
  scale: "signed",
  title: ({ symbol }) => `Error in ${symbol}`,
  label: () => "found − true",
  values: (field, key) => field[`true_${key}`] && field[key].map((value, i) => value - field[`true_${key}`][i]),
  summary: (values, field, { key }) => `${percent(relativeError(values, field[`true_${key}`]))} of the truth`,
  absent: TRUTH.absent,
};

// These two are of a range of time: they are drawn from the scene's `average`, not from its field.

export const MEAN = {
  id: (key) => `${key}_mean`,
  scale: "value",
  title: ({ symbol }) => `Mean ${symbol}`,
  label: (symbol) => `mean ${symbol}`,
  values: (average, key) => average[`${key}_mean`],
  // The colours then suit every frame of the range, and stand still as it is played.
  extremes: (average, key) => [average[`${key}_min`], average[`${key}_max`]],
  summary: span("write"),
  averaged: true,
  overlaid: true,
};

export const RMS = {
  id: (key) => `${key}_rms`,
  scale: "size",
  title: ({ symbol }) => `Rms of ${symbol}`,
  label: () => "rms about the mean",
  values: (average, key) => average[`${key}_rms`],
  summary: span("writeDifference"),
  averaged: true,
  overlaid: true,
};
