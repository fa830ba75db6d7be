// The three charts of a file: the trend and the spectrum of its range, and a profile along a line.

import { PEAK_COLOUR, THEME } from "../colours.js";
import { byId, setText } from "../dom.js";
import { extent, percent, significant } from "../numbers.js";
import { headline } from "../spectrum.js";
import { Plot, band, line } from "./plot.js";

/** An axis for these values of a quantity, and what turns them into its numbers. */
function scaled(quantity, arrays) {
  const [factor, title] = quantity.axis(quantity.symbol, extent(arrays.flatMap((values) => extent(values)))[1]);
  return [{ title, hoverformat: ".4~r" }, (values) => Float64Array.from(values, (value) => factor * (value + quantity.offset))];
}

export class TrendChart {
  constructor({ redraw, onRange, onSeek }) {
    this.plot = new Plot(byId("trend"), redraw, {
      plotly_relayout(change) {
        if (change["xaxis.autorange"]) onRange([0, Infinity]);
        else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) onRange([0, 1].map((end) => change[`xaxis.range[${end}]`]));
      },
      plotly_click: ({ points }) => onSeek(points[0].x),
    });
  }

  draw({ found, range, quantity, series, atS }) {
    this.plot.draw([found, range, quantity, quantity.offset, series.map(({ name }) => name).join()], () => {
      const trends = series.map((one) => [one, found?.trend(quantity, one)]).filter(([, trend]) => trend);
      const [y, shown] = scaled(quantity, trends.map(([, [, , high]]) => high));
      const traces = trends.flatMap(([{ name, colour }, [low, mean, high]]) =>
        [band(found.times, shown(low), shown(high), colour, "55"), line(name, found.times, shown(mean), colour, { width: 1.2 })]);
      const title = found?.step > 1 ? `time (s); so far, one frame in ${found.step}` : "time (s)";
      return { traces, x: { title, range: [...range], hoverformat: ".6~r" }, y };
    });
    const { margin, element } = this.plot;
    const share = (atS - range[0]) / (range[1] - range[0]);
    const cursor = byId("cursor");
    cursor.hidden = !(margin && share >= 0 && share <= 1);
    if (cursor.hidden) return;
    const left = margin.l + share * (element.clientWidth - margin.l - margin.r);
    Object.assign(cursor.style, { left: `${left}px`, top: `${margin.t}px`, bottom: `${margin.b}px` });
  }
}

/** Ticks for a logarithmic axis, in Plotly's terms: at powers of ten, also at 2 and 5, or at even steps. */
const logStep = (decades) => (decades > 2.5 ? Math.ceil(decades / 6) : decades > 0.7 ? "D2" : null);

export class SpectrumChart {
  constructor(redraw) {
    this.plot = new Plot(byId("spectrum"), redraw, {
      plotly_relayout: (change) => {
        const { element } = this.plot;
        const steps = ["xaxis", "yaxis"].map((axis) => [`${axis}.dtick`, logStep(element.layout[axis].range[1] - element.layout[axis].range[0])]);
        if (!("xaxis.dtick" in change)) Plotly.relayout(element, Object.fromEntries(steps));
      },
    });
  }

  draw({ found, quantity, selected, mostMissing }) {
    this.plot.draw([found, quantity, selected], () => {
      const spectrum = found?.spectrum(quantity, selected);
      setText(document.querySelector("#spectrum output"), selected.name + describe(spectrum, quantity, mostMissing));
      if (!spectrum) return { note: found?.step === 1 && found.trend(quantity, selected) ? "Too few usable frames" : "Not worked out yet" };
      const root = spectrum.density.subarray(1).map(Math.sqrt);
      const [factor] = quantity.axis("", extent(root)[1], true);
      const amplitude = root.map((value) => factor * value);
      const hertz = Float64Array.from(amplitude, (_, k) => (k + 1) * spectrum.step_hz);
      const missing = spectrum.missing > 0.01 ? `; ${percent(spectrum.missing)} missing` : "";
      const title = `${quantity.unit ? "K" : factor > 1 ? "ppm" : "1"} / √Hz`;
      const [lowest, highest] = extent(amplitude);
      return {
        traces: [line(selected.name, hertz, amplitude, selected.colour, { width: 1.2 })],
        x: { title: `frequency (Hz)${missing}`, type: "log", hoverformat: ".4~r", tickformat: "~g", dtick: logStep(Math.log10(hertz.length)) },
        y: { title, type: "log", hoverformat: ".3~g", tickformat: "~g", dtick: logStep(Math.log10(highest / (lowest || highest))) },
        zoomKept: `${quantity.key} ${spectrum.step_hz}`,
      };
    });
  }
}

function describe(spectrum, quantity, mostMissing) {
  if (!spectrum) return "";
  const { peak, missing } = spectrum;
  return headline(missing, mostMissing, peak && `±${quantity.writeDifference(peak.amplitude)} at ${significant(peak.frequency_hz, 4)} Hz`);
}

/**
 * A map's values along a line, between pixel centres, by the rule of analysis/profiles.py: pixels
 * that are not `supported` are left out, and a point that so loses over half its weight has no value.
 */
function along({ rows, columns, xRange, yRange, width, height }, [x0, y0, x1, y1], points, values, supported) {
  const between = (place, cells) => {
    const at = Math.min(cells - 1, Math.max(0, place * cells - 0.5));
    return [[Math.floor(at), 1 - (at % 1)], [Math.min(cells - 1, Math.floor(at) + 1), at % 1]];
  };
  return Float64Array.from({ length: points }, (_, i) => {
    const share = i / (points - 1);
    let [sum, weight] = [0, 0];
    for (const [row, up] of between((y0 + share * (y1 - y0) - yRange[0]) / height, rows)) {
      for (const [column, across] of between((x0 + share * (x1 - x0) - xRange[0]) / width, columns)) {
        const pixel = row * columns + column;
        if (Number.isFinite(values?.[pixel]) && supported?.[pixel] !== 0) [sum, weight] = [sum + up * across * values[pixel], weight + up * across];
      }
    }
    return weight > 0.5 - 1e-9 ? sum / weight : NaN;
  });
}

export class ProfileChart {
  key = "line";
  title = "Profile";
  tip = "Along a line; drag on a map to move it";

  constructor(redraw) {
    this.plot = new Plot(byId("profile"), redraw);
    this.form = this.plot.element;
  }

  offered({ geometry }) {
    return !geometry.mapless;
  }

  /** The frame's and the range's, each with a band of one error bar to either side. */
  draw(sheet, { field, average, geometry, quantity, ends }) {
    sheet.begin(); // it lies under the plot
    this.plot.draw([field, average, quantity, quantity.offset, ends], () => {
      const { key } = quantity;
      const length = Math.hypot(ends[2] - ends[0], ends[3] - ends[1]);
      const points = 2 + Math.round(length / Math.min(geometry.width / geometry.columns, geometry.height / geometry.rows));
      const cm = Float64Array.from({ length: points }, (_, i) => (length * i) / (points - 1));
      const curves = [["mean", average, `${key}_mean`, THEME.accent], ["this frame", field?.quality !== "bad" && field, key, PEAK_COLOUR]]
        .filter(([, source]) => source)
        .map(([name, source, array, colour]) => {
          const [values, sd] = [array, `${array}_sd`].map((one) => along(geometry, ends, points, source[one], source.supported));
          return { name, colour, values, sd };
        });
      const [y, shown] = scaled(quantity, curves.map(({ values }) => values));
      const traces = curves.flatMap(({ name, colour, values, sd }) =>
        [band(cm, ...[-1, 1].map((side) => shown(values.map((value, i) => value + side * sd[i]))), colour), line(name, cm, shown(values), colour)]);
      return { traces, x: { title: "from A to B (cm)", range: [0, length], hoverformat: ".3~r" }, y, zoomKept: [key, quantity.offset, ends].join() };
    });
    return "";
  }
}
