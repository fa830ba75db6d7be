// The page: takes each update in, draws it, and asks for the next.

import { byId } from "./dom.js";
import { showPace, showQuality, showReport, showState, showValues } from "./facts.js";
import { Geometry } from "./geometry.js";
import { History } from "./history.js";
import { Link } from "./link.js";
import { Maps } from "./maps.js";
import { Pace } from "./pace.js";
import { PhantomChoice } from "./phantoms.js";
import { savePicture } from "./picture.js";
import { SpectrumChart } from "./spectrum-chart.js";
import { judge, stampFor } from "./state.js";
import { TrendChart } from "./trend-chart.js";

const TICK_MS = 250;
const TREND_MS = 100;

const stream = { layout: null, report: null, field: null, geometry: null, fieldAt: -Infinity, staleAfterS: 0 };
const view = { field: null, geometry: null, paused: false, beams: false }; // what is on the screen
const drawn = { stamp: "", trendAt: 0, wordsAt: 0, everything: false };
let frameRequested = false;

const history = new History();
const pace = new Pace();
const maps = new Maps(byId("maps"), placeProbe, redraw);
const trend = new TrendChart(history, redraw);
const spectrum = new SpectrumChart(history, redraw);
const phantoms = new PhantomChoice(() => maps.forgetRanges());
const link = new Link(take);

const name = () => stream.report?.name ?? "tasstream";

function take(update, askedAt) {
  if (update.first) Object.assign(stream, { layout: null, field: null });
  if ("layout" in update) stream.layout = update.layout;
  stream.field = update.field ?? stream.field;
  stream.report = update.report ?? stream.report;
  // Counted from the request, so an update that waited in a frozen tab is known to be old.
  stream.fieldAt = askedAt - 1000 * (update.age_s ?? Infinity);
  stream.staleAfterS = update.stale_after_s;
  if (stream.field) fitGeometry("layout" in update || update.first);
  history.add(update.rows, update.pixels);
  pace.add(update);
  if (document.hidden) link.ask(history.pixels); // nothing is drawn, but the trends go on
  else requestFrame();
}

function fitGeometry(newLayout) {
  const { field, geometry: old } = stream;
  if (!newLayout && old?.rows === field.shape[0] && old?.columns === field.shape[1]) return;
  stream.geometry = new Geometry(field.shape, stream.layout);
  drawn.everything = false;
  if (stream.geometry.key === old?.key) return;
  history.restart(stream.geometry.probes);
  maps.forgetRanges();
}

function placeProbe(pixel) {
  history.toggle(pixel);
  redraw();
}

function redraw() {
  drawn.everything = false;
  requestFrame();
}

function requestFrame() {
  if (frameRequested) return;
  frameRequested = true;
  requestAnimationFrame(() => {
    frameRequested = false;
    try {
      draw(performance.now());
    } finally {
      link.ask(history.pixels);
    }
  });
}

function currentState(now) {
  return judge({ ...stream, connected: link.connected, ageS: (now - stream.fieldAt) / 1000 });
}

function draw(now) {
  const state = currentState(now);
  const fresh = !view.paused && view.field !== stream.field;
  if (!view.paused) Object.assign(view, { field: stream.field, geometry: stream.geometry });
  const stamp = stampFor(state, view.field, view.paused);
  const all = !drawn.everything || JSON.stringify(stamp) !== drawn.stamp;
  Object.assign(drawn, { everything: true, stamp: JSON.stringify(stamp) });
  if (all || fresh) maps.draw({ ...view, stamp, probes: history.probes });
  if (all || fresh) showQuality(view.field, view.field && (state.live || view.paused));
  if (all || now - drawn.trendAt >= TREND_MS) {
    drawn.trendAt = now;
    if (!view.paused) trend.take();
    trend.draw(Math.max(0.25, 3 / pace.rate || 0));
  }
  if (all || now - drawn.wordsAt >= TICK_MS) {
    drawn.wordsAt = now;
    if (!view.paused) spectrum.take();
    spectrum.draw();
    showWords(state);
  }
}

function showWords(state) {
  const held = { title: "Paused", detail: "The picture is held; the stream and the alarms go on", tone: "degraded" };
  showState(view.paused && state.live ? { ...state, ...held } : state, name());
  showPace(pace, state.live);
  byId("save").disabled = !view.field;
  byId("beams").disabled = !view.geometry?.beams.length;
  if (!stream.report) return;
  showReport(stream.report, link.connected && stream.report.healthy);
  if (!view.paused) showValues(stream.report.values);
  phantoms.show(stream.report.demo);
}

function toggle(id, key) {
  byId(id).onclick = () => {
    byId(id).ariaPressed = view[key] = !view[key];
    redraw();
  };
}

toggle("pause", "paused");
toggle("beams", "beams");
byId("save").onclick = () => savePicture(name(), view.field);
document.onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
  if (ctrlKey || metaKey || altKey || target.matches("input, select")) return;
  if (key === "p") byId("pause").click();
  if (key === "b") byId("beams").click();
};
document.onvisibilitychange = () => (document.hidden ? link.ask(history.pixels) : redraw());
setInterval(() => (document.hidden ? showWords(currentState(performance.now())) : requestFrame()), TICK_MS);
