// What the solver has learnt of the instrument: a panel of numbers, and a chart of the beams' gains.

import { THEME } from "./colours.js";
import { byId, items, pairs, setChildren } from "./dom.js";
import { count, extent, fixed, percent, significant } from "./numbers.js";

const LEAST_PERCENT = 2; // of the chart's range, so that nothing is made of noise

const excess = (gain) => 100 * (gain - 1);
const signed = (value) => `${value >= 0.05 ? "+" : ""}${fixed(value, 1)}%`;
const rms = (values) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0) / values.length);

/** The spread of some gains, and the one that lies furthest from 1. */
function describeGains(gains) {
  if (gains.length <= 3) return gains.map((gain) => signed(excess(gain))).join(" ");
  const worst = gains.reduce((best, gain, i) => (Math.abs(gain - 1) > Math.abs(gains[best] - 1) ? i : best), 0);
  return `±${percent(rms(gains.map((gain) => gain - 1)))}; no. ${worst} ${signed(excess(gains[worst]))}`;
}

export function showCalibration(learnt) {
  byId("learnt-panel").hidden = !learnt;
  if (!learnt) return;
  const { frames, feature_gain: features, beam_gain: beams, beam_shift_cm: shifts, air_factor: air, doubts } = learnt;
  setChildren(byId("learnt"), pairs([
    features?.length && ["line gains", describeGains(features)],
    beams?.length && ["beam gains", describeGains(beams)],
    shifts?.some(Boolean) && ["beam shifts", `±${significant(10 * rms(shifts), 2)} mm`],
    Number.isFinite(air) && ["room air", `${fixed(air, 2)} × as described`],
    frames !== null && ["from", `${count(frames)} frames`],
  ]));
  setChildren(byId("doubts"), items((doubts ?? []).map((doubt) => [doubt, "degraded"])));
}

export class CalibrationChart {
  key = "gains";
  title = "Gains";
  tip = "How much more than described each beam was learnt to read";

  offered({ report }) {
    return Boolean(report?.calibration?.beam_gain?.length);
  }

  draw(sheet, { report }) {
    const learnt = report.calibration.beam_gain.map(excess);
    const truth = report.demo?.true_calibration?.beam_gain?.map(excess) ?? [];
    if (sheet.begin()) {
      const reach = Math.ceil(1.1 * Math.max(LEAST_PERCENT, ...extent([...learnt, ...truth]).map(Math.abs)));
      sheet.fill();
      [sheet.xRange, sheet.yRange] = [[-1, learnt.length], [-reach, reach]];
      sheet.axes({ xLabel: "beam", yLabel: "gain (%)", yLabelAt: 3.9, grid: true, whole: true });
      sheet.stroke(THEME.accent, Math.max(1, Math.min(sheet.em, (0.6 * sheet.box.width) / learnt.length)), (path) => learnt.forEach((gain, beam) => {
        path.moveTo(sheet.x(beam), sheet.y(0));
        path.lineTo(sheet.x(beam), sheet.y(gain));
      }));
      sheet.dots(truth, THEME.text);
    }
    return truth.length ? "bars learnt, dots true" : "as learnt";
  }
}
