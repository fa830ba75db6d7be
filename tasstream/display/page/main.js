// The live page: takes each update in, draws it, and asks for the next.

import { bindSwitch } from "./address.js";
import { CalibrationChart, showCalibration } from "./calibration.js";
import { Choice } from "./choice.js";
import { Controls } from "./controls.js";
import { Details } from "./details.js";
import { bindKeys, byId, setChildren } from "./dom.js";
import { banners, showLog, showPace, showQuality, showReport, showState } from "./facts.js";
import { History } from "./history.js";
import { Key } from "./key.js";
import { ERROR, ERROR_BAR, FOUND, TRUTH } from "./layers.js";
import { Maps } from "./maps.js";
import { TICK_MS, drawOnDemand } from "./pacer.js";
import { PhantomChoice } from "./phantoms.js";
import { savePicture } from "./picture.js";
import { Probes } from "./probes.js";
import { PathChart, RadialChart } from "./profiles.js";
import { QUANTITIES, bindUnitButton } from "./quantities.js";
import { showReadouts } from "./readouts.js";
import { ScanChart } from "./scan-chart.js";
import { SpectrumChart } from "./spectrum-chart.js";
import { stampFor } from "./state.js";
import { Stream } from "./stream.js";
import { TrendChart } from "./trend-chart.js";
import { showValues } from "./values.js";

const TREND_MS = 100;
const UPDATES_A_TREND = 3; // so that a page whose updates are slowed does less of everything

const drawn = { look: "", updates: 0, trendAt: 0, wordsAt: 0, everything: false };
let paused = false;

const history = new History();
const probes = new Probes();
const key = new Key(byId("series"), probes, redraw);
const maps = new Maps(byId("maps"), [FOUND, ERROR_BAR, TRUTH, ERROR], { redraw, onClick: (pixel) => key.toggle(pixel) });
const quantity = new Choice(byId("quantity"), QUANTITIES, (one) => [one.symbol, one.title()], redraw);
const trend = new TrendChart(history, redraw);
const charts = [new SpectrumChart(history), new RadialChart(), new PathChart(), new ScanChart(), new CalibrationChart()];
const details = new Details(byId("spectrum"), charts, redraw);
const phantoms = new PhantomChoice(() => maps.forgetRanges());
const controls = new Controls();
const showsBeams = bindSwitch(byId("beams"), redraw);
const showsErrorBars = bindSwitch(byId("errors"), redraw);
const requestFrame = drawOnDemand(draw, askForMore);
const stream = new Stream("feed", take, startOnGrid);

function take(update) {
  history.add(update, stream.pace.averaged);
  history.keepOnly(probes.pixels);
  requestFrame(); // a hidden tab draws nothing, but its trends go on
}

function askForMore() {
  const quantities = stream.geometry?.quantities.map((one) => one.key);
  stream.link.ask({ pixels: probes.pixels, quantities, maps: !paused && !document.hidden });
}

function startOnGrid() {
  probes.restart(stream.geometry);
  history.restart(stream.geometry.key);
  maps.forgetRanges();
  quantity.offer(stream.geometry.quantities);
  drawn.everything = false;
}

function redraw() {
  drawn.everything = false;
  requestFrame();
}

function draw(now) {
  const state = stream.state(now);
  const fresh = !paused && stream.advance(now);
  const { field, geometry } = stream.view;
  const stamp = stampFor(state, field, paused, stream.withheld);
  const demo = Boolean(stream.report?.demo);
  const look = JSON.stringify([stamp, demo]);
  const all = !drawn.everything || look !== drawn.look;
  Object.assign(drawn, { everything: true, look });
  if (all || fresh) {
    const layers = geometry?.mapless ? [] : [FOUND, showsErrorBars() && ERROR_BAR, demo && TRUTH, demo && ERROR].filter(Boolean);
    const quantities = geometry?.quantities ?? QUANTITIES;
    maps.draw({ field, geometry, layers, quantities, stamp, probes: probes.list, beams: showsBeams() });
  }
  drawn.updates += fresh;
  if (all || now - drawn.trendAt >= (drawn.updates >= UPDATES_A_TREND ? TREND_MS : 2 * TICK_MS)) {
    Object.assign(drawn, { trendAt: now, updates: 0 });
    trend.take(key.series, quantity.value, paused);
    trend.draw(quantity.value, Math.max(0.25, 3 / stream.pace.rate || 0));
  }
  if (all || now - drawn.wordsAt >= 0.9 * TICK_MS) {
    drawn.wordsAt = now;
    details.draw({ field, geometry, report: stream.report, series: key.selected, quantity: quantity.value, paused, all });
    maps.showWords();
    showWords(state);
  }
}

/** Every number is written here, from the one field in view, so that no two disagree. */
function showWords(state) {
  const { report, link, pace, view: { field, geometry } } = stream;
  const held = { title: "Paused", detail: "The picture is held; the stream and the alarms go on", tone: "degraded" };
  const current = Boolean(field) && (state.live || paused);
  showState(state.live && paused ? { ...state, ...held } : state, current && (paused ? field.quality : stream.quality), stream.name);
  showQuality(field, current && (paused || !stream.withheld));
  showPace(pace, state.live, link.connected);
  key.show(field, quantity.value);
  showValues(field, geometry, probes);
  showReadouts(byId("readouts"), field, geometry);
  byId("save").disabled = !field;
  byId("beams").disabled = !geometry?.beams.length || geometry.mapless;
  byId("errors").disabled = Boolean(geometry?.mapless);
  if (!report) return;
  showReport(report);
  setChildren(byId("alerts"), banners(report));
  showLog(report, link.connected && report.healthy);
  showCalibration(report.calibration);
  controls.show(report, link.connected);
  phantoms.show(report.demo);
}

byId("pause").onclick = () => {
  trend.take(key.series, quantity.value, paused); // up to the field that is held
  byId("pause").ariaPressed = paused = !paused;
  redraw();
};
byId("save").onclick = () => savePicture(stream.name, stream.view.field);
bindUnitButton(byId("celsius"), (by) => (maps.temperatureRange.shift(by), redraw()));
bindKeys({ p: "pause", b: "beams", e: "errors" });
window.onpagehide = () => history.save();
setInterval(() => { // the tab's title must stay true
  if (!document.hidden) return;
  if (!paused) stream.advance(performance.now());
  showWords(stream.state(performance.now()));
}, TICK_MS);
