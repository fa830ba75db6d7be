// Round steps, and numbers as text.

/** The least of 1, 2 or 5 times a power of ten that is not below `rough`. */
export function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
}

/** Round values from `low` to `high`, at most `most` steps apart. */
export function ticks([low, high], most) {
  const step = roundStep((high - low) / Math.max(2, most));
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return count > 0 && count < 1000 ? Array.from({ length: count }, (_, i) => (first + i) * step) : [];
}

/** The least and the greatest finite value among those that `mask` allows. */
export function extent(values, mask) {
  let low = Infinity;
  let high = -Infinity;
  for (let i = 0; i < values.length; i++) {
    if (!Number.isFinite(values[i]) || (mask && !mask[i])) continue;
    low = Math.min(low, values[i]);
    high = Math.max(high, values[i]);
  }
  return [low, high];
}

const minus = (text) => text.replace(/^-(?=0(\.0*)?$)/, "").replace(/^-/, "−");
const orDash = (value, write) => (Number.isFinite(value) ? minus(write()) : "–");

export const fixed = (value, places = 0) => orDash(value, () => value.toFixed(places));
export const significant = (value, digits = 3) => orDash(value, () => String(Number(value.toPrecision(digits))));
export const percent = (share) => orDash(share, () => `${fixed(100 * share, 1)}%`);
/** Three digits with their zeros, so that a changing value keeps its width. */
export const fraction = (value) => orDash(value, () => (value ? value.toPrecision(3) : "0"));
export const count = (value) => String(value).replace(/\B(?=(\d{3})+$)/g, "\u202f");
export const clockTime = (t) => (t ? new Date(1000 * t).toLocaleTimeString("en-GB") : "");

export function duration(seconds) {
  const size = Math.abs(seconds);
  if (size < 1) return `${significant(1000 * seconds, 2)} ms`;
  if (size < 120) return `${fixed(seconds)} s`;
  if (size < 7200) return `${fixed(seconds / 60)} min`;
  return size < 172800 ? `${fixed(seconds / 3600)} h` : `${significant(Math.round(seconds / 86400))} days`;
}
