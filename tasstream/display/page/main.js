// The page: takes each update in, draws it, and asks for the next.

import { recall, remember } from "./address.js";
import { byId } from "./dom.js";
import { showPace, showQuality, showReport, showState } from "./facts.js";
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
import { showValues } from "./values.js";

const TICK_MS = 250;
const TREND_MS = 100;
const DWELL_MS = 400; // between changes to and from a bad field, so that the maps never strobe

const stream = { layout: null, report: null, field: null, geometry: null, fieldAt: -Infinity, staleAfterS: 0 };
const view = { field: null, geometry: null, paused: false, beams: false }; // what is on the screen
const drawn = { stamp: "", trendAt: 0, wordsAt: 0, turnedAt: -Infinity, everything: false };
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

/** Put the newest field in view if it is due there; true if the field in view has changed. */
function advance(now) {
  if (view.paused) return false;
  if ((view.field?.quality === "bad") !== (stream.field?.quality === "bad")) {
    if (now - drawn.turnedAt < DWELL_MS) return false;
    drawn.turnedAt = now;
  }
  const fresh = view.field !== stream.field || view.geometry !== stream.geometry;
  Object.assign(view, { field: stream.field, geometry: stream.geometry });
  return fresh;
}

function draw(now) {
  const state = currentState(now);
  const fresh = advance(now);
  const stamp = stampFor(state, view.field, view.paused);
  const all = !drawn.everything || JSON.stringify(stamp) !== drawn.stamp;
  Object.assign(drawn, { everything: true, stamp: JSON.stringify(stamp) });
  if (all || fresh) maps.draw({ ...view, stamp, probes: history.probes });
  if (all || now - drawn.trendAt >= TREND_MS) {
    drawn.trendAt = now;
    if (!view.paused) trend.take();
    trend.draw(Math.max(0.25, 3 / pace.rate || 0));
  }
  if (all || now - drawn.wordsAt >= 0.9 * TICK_MS) {
    drawn.wordsAt = now;
    if (!view.paused) spectrum.take();
    spectrum.draw();
    maps.showWords();
    showWords(state);
  }
}

function showWords(state) {
  const held = { title: "Paused", detail: "The picture is held; the stream and the alarms go on", tone: "degraded" };
  const live = view.paused ? held : { tone: view.field?.quality };
  showState(state.live ? { ...state, ...live } : state, name());
  showQuality(view.field, view.field && (state.live || view.paused));
  showPace(pace, state.live, link.connected);
  showValues(view.field?.values ?? {});
  byId("save").disabled = !view.field;
  byId("beams").disabled = !view.geometry?.beams.length;
  if (!stream.report) return;
  showReport(stream.report, link.connected && stream.report.healthy);
  phantoms.show(stream.report.demo);
}

function press(id, key, pressed) {
  byId(id).ariaPressed = view[key] = pressed;
  redraw();
}

press("beams", "beams", recall("beams") === "on");
byId("pause").onclick = () => {
  trend.take(); // up to the field that is held
  press("pause", "paused", !view.paused);
};
byId("beams").onclick = () => {
  press("beams", "beams", !view.beams);
  remember("beams", view.beams ? "on" : null);
};
byId("save").onclick = () => savePicture(name(), view.field);
document.onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
  if (ctrlKey || metaKey || altKey || target.matches("input, select")) return;
  if (key === "p") byId("pause").click();
  if (key === "b") byId("beams").click();
};
document.onvisibilitychange = () => (document.hidden ? link.ask(history.pixels) : redraw());
setInterval(() => (document.hidden ? showWords(currentState(performance.now())) : requestFrame()), TICK_MS);
