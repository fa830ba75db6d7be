// One beam's raw scan, its fit and what is left over: the picture by which a rig is aligned.

import { THEME } from "./colours.js";
import { byId } from "./dom.js";
import { extent, significant, ticks } from "./numbers.js";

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
    if (!scan?.measured) return sheet.note(scan ?? "Waiting for a scan") ?? "";
    const [x, measured, fitted, residual] = [scan.x, scan.measured, scan.fitted, scan.residual].map((values) => (values ?? []).map((value) => value ?? NaN));
    sheet.fill();
    const whole = sheet.box;
    const split = Math.round((1 - RESIDUAL_SHARE) * whole.height);
    const [low, high] = extent([...measured, ...fitted]);
    const margin = 0.05 * (high - low) || 1;
    const worst = Math.max(...extent(residual).map(Math.abs));
    const reach = Number.isFinite(worst) ? Number((1.15 * worst).toPrecision(1)) || 1 : 1;
    const line = (values, colour, width) => sheet.clipped(() => sheet.stroke(colour, width * sheet.hair, (path) => {
      values.forEach((value, i) => path[Number.isNaN(values[i - 1] + x[i - 1]) ? "moveTo" : "lineTo"](sheet.x(x[i]), sheet.y(value)));
    }));
    sheet.xRange = extent(x);
    const marks = ticks(sheet.xRange, whole.width / (6 * sheet.em));
    Object.assign(sheet, { box: { ...whole, height: split - 0.9 * sheet.em }, yRange: [low - margin, high + margin] });
    sheet.axes({ xLabel: "", yLabel: scan.y_label, yLabelAt: 3.9, grid: true, xTicks: marks.map((mark) => [mark, ""]) });
    line(measured, THEME.accent, 2.5);
    line(fitted, THEME.degraded, 1);
    Object.assign(sheet, { box: { ...whole, y: whole.y + split, height: whole.height - split }, yRange: [-1.3 * reach, 1.3 * reach] });
    const [xTicks, yTicks] = [marks, [-reach, reach]].map((values) => values.map((value) => [value, significant(value, 8)]));
    sheet.axes({ xLabel: `${scan.x_label}; blue read, amber fit, white residual`, yLabel: "", grid: true, xTicks, yTicks });
    line(residual, THEME.text, 1);
    return scan.reason ?? `${significant(scan.area)} ± ${significant(scan.area_sd, 2)} cm⁻¹`;
  }
}
