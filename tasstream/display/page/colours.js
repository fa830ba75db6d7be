// Colour maps, made in Oklab (Ottosson, 2020). Lightness changes at an even pace, so equal
// steps in value look equal, and the maps keep their order in grey.

function oklchToRgb(lightness, chroma, hueDegrees) {
  const a = chroma * Math.cos((hueDegrees * Math.PI) / 180);
  const b = chroma * Math.sin((hueDegrees * Math.PI) / 180);
  const l = (lightness + 0.3963377774 * a + 0.2158037573 * b) ** 3;
  const m = (lightness - 0.1055613458 * a - 0.0638541728 * b) ** 3;
  const s = (lightness - 0.0894841775 * a - 1.291485548 * b) ** 3;
  const linear = [
    4.0767416621 * l - 3.3077115913 * m + 0.2309699292 * s,
    -1.2684380046 * l + 2.6097574011 * m - 0.3413193965 * s,
    -0.0041960863 * l - 0.7034186147 * m + 1.707614701 * s,
  ];
  return linear.map((value) => {
    const c = Math.min(1, Math.max(0, value));
    return Math.round(255 * (c < 0.0031308 ? 12.92 * c : 1.055 * c ** (1 / 2.4) - 0.055));
  });
}

/** 256 colours as [r, g, b], through evenly spaced stops of [lightness, chroma, hue]. */
function ramp(...stops) {
  return Array.from({ length: 256 }, (_, i) => {
    const place = (i / 255) * (stops.length - 1);
    const k = Math.min(stops.length - 2, Math.floor(place));
    return oklchToRgb(...stops[k].map((from, j) => from + (place - k) * (stops[k + 1][j] - from)));
  });
}

/** Two ramps that meet in grey, as one. */
const joined = (lower, upper) => [...lower, ...upper].filter((_, i) => i % 2 === 0);

export const HEAT = ramp([0.2, 0.09, 280], [0.39, 0.16, 320], [0.58, 0.19, 375], [0.77, 0.16, 422], [0.96, 0.11, 465]);
export const GAS = ramp([0.24, 0.09, 272], [0.42, 0.1, 248], [0.6, 0.1, 200], [0.78, 0.15, 155], [0.96, 0.13, 115]);
export const SIGNED = joined(ramp([0.85, 0.1, 225], [0.58, 0.13, 250], [0.3, 0, 260]), ramp([0.3, 0, 20], [0.58, 0.16, 35], [0.85, 0.11, 65]));
export const SPREAD = ramp([0.22, 0.03, 300], [0.46, 0.11, 305], [0.7, 0.12, 345], [0.95, 0.04, 400]);
export const MISFIT = joined(ramp([0.6, 0.2, 258], [0.76, 0.12, 240], [0.92, 0, 235]), ramp([0.92, 0, 60], [0.76, 0.14, 45], [0.6, 0.23, 27]));
export const [PEAK_COLOUR, MEAN_COLOUR] = ["#ff9b54", "#d5dbe6"];
export const PROBE_COLOURS = ["#5cd6ff", "#7fe3a1", "#ff8ccf", "#b9a5ff", "#f2ea6b", "#5fe0d0"];

export function colourAt(map, value, [low, high]) {
  return map[Math.round(255 * Math.min(1, Math.max(0, (value - low) / (high - low) || 0)))];
}

export const css = (rgb) => `rgb(${rgb.join(" ")})`;

const style = getComputedStyle(document.documentElement);
export const THEME = Object.fromEntries(
  ["ground", "panel", "line", "text", "muted", "good", "degraded", "bad", "alarm", "accent"].map((name) => [name, style.getPropertyValue(`--${name}`)]),
);
