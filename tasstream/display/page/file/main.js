// The page on a file: one frame in view, within a range whose mean, rms, trends and spectra are shown.

import { bindSwitch, recall, remember } from "../address.js";
import { CalibrationChart, showCalibration } from "../calibration.js";
import { Choice } from "../choice.js";
import { Details } from "../details.js";
import { bindKeys, byId, setText } from "../dom.js";
import { Geometry } from "../geometry.js";
import { Key } from "../key.js";
import { ERROR_BAR, FOUND, MEAN, RMS } from "../layers.js";
import { Maps } from "../maps.js";
import { savePicture } from "../picture.js";
import { Probes } from "../probes.js";
import { PathChart, RadialChart } from "../profiles.js";
import { bindUnitButton } from "../quantities.js";
import { showReadouts } from "../readouts.js";
import { showValues } from "../values.js";
import { ProfileChart, SpectrumChart, TrendChart } from "./charts.js";
import { Player } from "./player.js";
import { Survey } from "./survey.js";
import { Timeline } from "./timeline.js";
import { showEvents, showFile, showFrame, showRange, writeTime } from "./words.js";

const WORDS_MS = 200; // between updates of the words and the profile, while frames flow
const SPEEDS = [0.001, 0.01, 0.1, 0.3, 1, 3, 10, 100];

const file = await (await fetch("api/file")).json();
const geometry = new Geometry(file.shape, file.layout);

let range = [0, file.duration_s];
let ends = recallNumbers("line", 4) ?? firstLine();
let requested = false;
const drawn = { wordsAt: 0, timer: 0, pixels: null, marks: null, phase: null, done: 0, movedLine: false };

const probes = new Probes();
const key = new Key(byId("series"), probes, () => (surveyNewProbes(), redraw()));
const quantity = new Choice(byId("quantity"), geometry.quantities, (one) => [one.title(geometry.species)], redraw);
const maps = new Maps(byId("maps"), [FOUND, ERROR_BAR, MEAN, RMS], { redraw, onClick: (pixel) => key.toggle(pixel), onDrag: moveLine });
const player = new Player(() => range, redraw);
const survey = new Survey(redraw);
const actions = { redraw, onSeek: (seconds) => player.seek(seconds), onRange: setRange };
const timeline = new Timeline(file.duration_s, actions);
const [trend, spectrum, profile] = [new TrendChart(actions), new SpectrumChart(redraw), new ProfileChart(redraw)];
const details = new Details(byId("profile"), [profile, new RadialChart(), new PathChart(), new CalibrationChart()], redraw);
const showsBeams = bindSwitch(byId("beams"), redraw);
const showsErrorBars = bindSwitch(byId("errors"), redraw);

function recallNumbers(name, count) {
  const numbers = recall(name)?.split(",").map(parseFloat);
  return numbers?.length === count && numbers.every(Number.isFinite) ? numbers : null;
}

/** Across the middle. */
function firstLine() {
  const y = geometry.yRange[0] + geometry.height / 2;
  return [geometry.xRange[0], y, geometry.xRange[1], y];
}

function moveLine(from, to) {
  const within = (value, [low, high]) => Number(Math.min(high, Math.max(low, value)).toPrecision(4));
  ends = [from, to].flatMap(([x, y]) => [within(x, geometry.xRange), within(y, geometry.yRange)]);
  drawn.movedLine = true;
  redraw();
}

/** An end that is not a number stays where it is. */
function setRange(wanted) {
  const [from, to] = wanted.map((end, i) => (Number.isNaN(Number(end)) ? range[i] : end)).sort((a, b) => a - b);
  const within = (seconds) => (seconds >= file.duration_s ? file.duration_s : Math.min(file.duration_s, Number(writeTime(Math.max(0, seconds), file))));
  range = within(from) < within(to) ? [within(from), within(to)] : [...range];
  remember("range", range[0] > 0 || range[1] < file.duration_s ? range.join() : null);
  survey.ask(range, (drawn.pixels = probes.pixels));
  timeline.show(range);
  maps.forgetRanges();
  if (player.field && !player.inRange) player.seek(range[0]);
  redraw();
}

function zoom(factor) {
  const span = Math.min(file.duration_s, factor * (range[1] - range[0]));
  const middle = factor < 1 && player.field ? player.field.at_s : (range[0] + range[1]) / 2;
  const from = Math.max(0, Math.min(file.duration_s - span, middle - span / 2));
  setRange([from, from + span]);
}

function surveyNewProbes() {
  if (probes.pixels.some((pixel) => !drawn.pixels.includes(pixel))) survey.ask(range, (drawn.pixels = probes.pixels));
}

function redraw() {
  if (requested) return;
  requested = true;
  requestAnimationFrame(() => {
    requested = false;
    draw();
  });
}

function stampFor(field) {
  if (field?.quality === "bad") return { title: "BAD FIELD", detail: "not a measurement", fade: true };
  return field?.preview ? { title: "PREVIEW", fade: false } : null;
}

function draw() {
  const { field } = player;
  const average = survey.current ? survey.found?.average : null;
  maps.draw({
    field, average, geometry, line: ends, probes: probes.list, beams: showsBeams(), stamp: stampFor(field), quantities: [quantity.value],
    layers: geometry.mapless ? [] : [FOUND, showsErrorBars() && ERROR_BAR, MEAN, RMS].filter(Boolean),
    noAverage: survey.progress ? `${survey.progress.doing}…` : "No fields in this range",
  });
  timeline.draw(field?.at_s);
  trend.draw({ found: survey.found, range, quantity: quantity.value, series: key.series, atS: field?.at_s });
  spectrum.draw({ found: survey.found, quantity: quantity.value, selected: key.selected, mostMissing: file.most_missing });
  clearTimeout(drawn.timer);
  const showRest = () => {
    drawn.wordsAt = performance.now();
    if (!geometry.mapless) details.draw({ field, average, geometry, quantity: quantity.value, ends, report: timeline.whole });
    showWords(field);
  };
  const waitMs = drawn.wordsAt + WORDS_MS - performance.now();
  if (waitMs > 0) drawn.timer = setTimeout(showRest, waitMs);
  else showRest();
  followReconstruction();
}

/** Of a recording: a new range may have begun another reconstruction, and a preview gives way to the real field. */
function followReconstruction() {
  const reconstructing = survey.progress?.doing === "Reconstructing";
  const job = timeline.whole?.reconstruction;
  if (job && drawn.phase !== (drawn.phase = [reconstructing, survey.current].join())) timeline.show();
  if (drawn.done !== (drawn.done = job?.done) && player.field?.preview && !player.playing) player.refresh();
}

function showWords(field) {
  maps.showWords();
  key.show(field, quantity.value);
  showFile(file, timeline.whole?.reconstruction);
  showFrame(file, player);
  showValues(field, geometry, probes);
  showReadouts(byId("readouts"), field, geometry);
  showCalibration(timeline.whole?.calibration);
  showRange(survey, probes.list, quantity.value);
  if (drawn.marks !== (drawn.marks = timeline.part)) showEvents(file, timeline.part);
  setText(byId("play"), player.playing ? "Pause" : "Play");
  byId("play").ariaPressed = player.playing;
  byId("save").disabled = !field;
  for (const [id, seconds] of [["at", field?.at_s ?? 0], ["from", range[0]], ["to", range[1]]]) {
    if (!typing.has(id)) byId(id).value = writeTime(seconds, file);
  }
  if (player.playing || !field) return;
  remember("at", field.row ? String(Number(field.at_s.toFixed(7))) : null);
  if (drawn.movedLine) remember("line", ends.join());
}

const typing = new Set(); // the boxes that hold a number which has yet to be entered
for (const [id, enter] of Object.entries({
  at: (seconds) => Number.isFinite(seconds) && player.seek(seconds),
  from: (seconds) => setRange([seconds, range[1]]),
  to: (seconds) => setRange([range[0], seconds]),
})) {
  byId(id).onfocus = byId(id).oninput = () => typing.add(id);
  byId(id).onblur = () => (typing.delete(id), redraw());
  byId(id).onchange = () => (typing.delete(id), enter(byId(id).valueAsNumber));
}

byId("speed").append(...SPEEDS.map((speed) => new Option(`× ${speed}`, speed, false, speed === 1)));
byId("speed").onchange = () => (player.speed = Number(byId("speed").value));
byId("play").onclick = () => (player.playing ? player.pause() : player.play());
byId("back").onclick = () => player.step(-1);
byId("forward").onclick = () => player.step(1);
byId("first").onclick = () => player.seek(range[0]);
byId("last").onclick = () => player.seek(range[1]);
byId("closer").onclick = () => zoom(1 / 4);
byId("wider").onclick = () => zoom(4);
byId("whole").onclick = () => setRange([0, Infinity]);
byId("history").onclick = ({ target }) => target.closest("button") && player.seek(Number(target.closest("button").dataset.at));
byId("save").onclick = async () => {
  const plots = [trend, spectrum, profile].map(({ plot }) => plot).filter(({ element }) => element.data && !element.hidden);
  const pictures = await Promise.all(plots.map(async (plot) => [plot.element, await plot.picture()]));
  savePicture(file.file, player.field, new Map(pictures));
};
byId("profile").hidden = byId("errors").disabled = geometry.mapless;
byId("beams").disabled = geometry.mapless || !geometry.beams.length;
bindUnitButton(byId("celsius"), (by) => (maps.temperatureRange.shift(by), redraw()));
bindKeys({ " ": "play", ArrowLeft: "back", ArrowRight: "forward", Home: "first", End: "last", "+": "closer", "-": "wider", b: "beams", e: "errors" });

probes.restart(geometry);
setRange(recallNumbers("range", 2) ?? range);
player.seek(recallNumbers("at", 1)?.[0] ?? range[0]);
