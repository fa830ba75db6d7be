// One beam's raw scan, its fit and what is left over: the picture by which a rig is aligned.

import { THEME } from "./colours.js";
import { byId } from "./dom.js";
import { extent, roundStep, significant, ticks } from "./numbers.js";

const MEASURED = "#3a76b8";
const EVERY_MS = 450;
const RESIDUAL_SHARE = 0.3; // of the chart's height

export class ScanChart {
  key = "scan";
  title = "Scan";
  tip = "A beam’s newest scan, its fit and the residual";
  form = byId("scan-choice");
  #scan = null; // or the server's reason for having none
  #askedAt = -Infinity;

  constructor() {
    this.form.onsubmit = (event) => event.preventDefault();
    this.form.oninput = () => this.#ask();
  }

  offered({ report }) {
    return Boolean(report?.scans);
  }

  async #ask() {
    const { beam, feature } = this.form.elements;
    const query = () => String(new URLSearchParams({ beam: beam.value || 0, feature: feature.value || 0 }));
    const asked = query();
    this.#askedAt = Infinity; // no other goes out meanwhile
    const scan = await fetch(`api/scan?${asked}`).then((answer) => (answer.ok ? answer.json() : answer.text())).catch(() => "No answer");
    this.#askedAt = performance.now();
    if (asked !== query()) return;
    this.#scan = scan;
    if (scan.features && feature.length !== scan.features.length) feature.replaceChildren(...scan.features.map((name, i) => new Option(name, i)));
    if (scan.beams) beam.max = scan.beams - 1;
  }

  draw(sheet, { paused }) {
    if (!(paused && this.#scan) && performance.now() - this.#askedAt > EVERY_MS) this.#ask();
    const scan = this.#scan;
    if (!sheet.begin()) return "";
    if (!scan?.raw) {
      sheet.note(scan ?? "Waiting for a scan");
      return "";
    }
    sheet.fill();
    if (this.form.elements.raw.checked || !scan.measured.some(Number.isFinite)) drawRaw(sheet, scan);
    else drawFit(sheet, scan);
    const area = Number.isFinite(scan.area) && `${significant(scan.area)} ± ${significant(scan.area_sd, 2)} cm⁻¹`;
    return [area, scan.reason].filter(Boolean).join("; ");
  }
}

function padded(values) {
  const [low, high] = extent(values);
  const margin = 0.05 * (high - low) || 1;
  return low <= high ? [low - margin, high + margin] : [0, 1];
}

/** Null is a gap. */
function curve(sheet, x, values, colour, width) {
  sheet.clipped(() => sheet.stroke(colour, width * sheet.hair, (path) => values.forEach((value, i) => {
    if (value !== null) path[values[i - 1] === null ? "moveTo" : "lineTo"](sheet.x(x[i]), sheet.y(value));
  })));
}

function drawRaw(sheet, { raw, samples, fitted_samples: [first, last] }) {
  [sheet.xRange, sheet.yRange] = [[0, samples], padded(raw)];
  sheet.shade(`${THEME.accent}18`, (path) => path.rect(sheet.x(first), sheet.box.y, sheet.x(last) - sheet.x(first), sheet.box.height));
  sheet.axes({ xLabel: "signal by sample; the shaded part is fitted", yLabel: "", grid: true });
  curve(sheet, raw.map((_, i) => (i * samples) / raw.length), raw, THEME.accent, 1);
}

function drawFit(sheet, { wavenumber, measured, fitted, residual }) {
  const whole = sheet.box;
  const split = Math.round((1 - RESIDUAL_SHARE) * whole.height);
  const labelled = (values) => values.map((value) => [value, significant(value, 8)]);
  sheet.xRange = extent(wavenumber);
  const marks = ticks(sheet.xRange, whole.width / (6 * sheet.em));
  Object.assign(sheet, { box: { ...whole, height: split - 0.9 * sheet.em }, yRange: padded([...measured, ...fitted]) });
  sheet.axes({ xLabel: "", yLabel: "absorbance", yLabelAt: 4.1, grid: true, xTicks: marks.map((mark) => [mark, ""]) });
  curve(sheet, wavenumber, measured, MEASURED, 5);
  curve(sheet, wavenumber, fitted, THEME.degraded, 1.7);
  const reach = roundStep(Math.max(1e-9, ...extent(residual).map(Math.abs)));
  Object.assign(sheet, { box: { ...whole, y: whole.y + split, height: whole.height - split }, yRange: [-1.1 * reach, 1.1 * reach] });
  sheet.axes({ xLabel: "wavenumber (cm⁻¹); blue measured, amber fit, white residual", yLabel: "", grid: true, xTicks: labelled(marks), yTicks: labelled([-reach, reach]) });
  curve(sheet, wavenumber, residual, THEME.text, 1);
}
