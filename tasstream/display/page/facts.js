// The words and numbers around the pictures.

import { byId, items, make, pairs, setChildren, setText, setTone } from "./dom.js";
import { clockTime, count, duration, fixed, percent } from "./numbers.js";

const COUNTERS = ["received", "dropped", "published", "lost", "rejected", "ignored"];
const FAULTS = ["dropped", "lost", "rejected"];
const LATE_S = 1;
const SIGNS = { good: "✓", degraded: "▲", bad: "✕" };

/** The quality as a sign and a word, for those who cannot go by its colour. */
export function showVerdict(badge, quality) {
  badge.hidden = !quality;
  if (quality) setText(badge, `${SIGNS[quality]} ${quality}`, quality);
}

export function showState({ title, detail, tone, live }, quality, name) {
  setText(byId("state"), title, tone === "good" && quality ? quality : tone);
  showVerdict(byId("verdict"), quality);
  setText(byId("state-detail"), detail);
  setText(byId("name"), name);
  document.title = [title, quality !== "good" && quality, name].filter(Boolean).join(" · ");
  document.body.classList.toggle("stale", !live);
}

/** An old field's quality says nothing of the present, so it is shown only if `current`. */
export function showQuality(field, current, more = []) {
  setTone(byId("quality-panel"), current && field.quality);
  setText(byId("quality"), current ? field.quality : "unknown");
  setChildren(byId("reasons"), items(current ? field.reasons.map((reason) => [reason]) : []));
  if (!field) return;
  const dead = field.dead_beams;
  setChildren(byId("solve"), pairs([
    ["residual", percent(field.residual ?? NaN)],
    ["iterations", `${field.iterations || "–"}, ${field.warm ? "warm" : "cold"} start`],
    ["dead beams", dead.length ? `${dead.length} (${dead.slice(0, 20).join(", ")})` : "none", dead.length && "degraded"],
    ["frame", `${count(field.seq)} at ${clockTime(field.t)}`],
    ["run", field.run],
    ...more,
  ]));
}

export function writeRate(pace, live, connected) {
  const rate = pace.rate * pace.averaged;
  return !connected ? "–" : !live ? "0" : rate >= 99.95 ? count(Math.round(rate)) : fixed(rate, 1);
}

export function showPace(pace, live, connected) {
  const [median, worst] = live ? pace.latency : [NaN, NaN];
  setText(byId("rate"), writeRate(pace, live, connected));
  const odd = Math.abs(median) > LATE_S;
  setText(byId("latency"), Number.isNaN(median) ? "–" : duration(median), odd && "degraded");
  const detail = odd ? ": old frames, or clocks differ" : Number.isNaN(worst) ? "" : `, p99 ${duration(worst)}`;
  setText(byId("latency-detail"), `latency${detail}`);
  showMix(live ? pace.mix : []);
}

/** `shares` are [quality, share]. */
export function showMix(shares) {
  setChildren(byId("mix"), items(shares.map(([quality, share]) => {
    const shown = share < 0.01 ? "<1" : share > 0.99 && share < 1 ? ">99" : fixed(100 * share);
    return [`${shown}% ${quality}`, quality];
  })));
}

export function showCounters(element, counters) {
  const tone = (key) => FAULTS.includes(key) && counters[key] > 0 && "degraded";
  setChildren(element, pairs(COUNTERS.map((key) => key in counters && [key, count(counters[key]), tone(key)])));
}

export function showReport(report) {
  const { recording, controls } = report;
  showCounters(byId("counters"), report.counters);
  setChildren(byId("notes"), items([
    recording && [describeRecording(recording), recording.error ? "bad" : recording.dropped && "degraded"],
    !recording && controls?.last && [describeRecording(controls.last, "Recorded to"), controls.last.dropped && "degraded"],
    report.last_rejection && [`Last rejection: ${report.last_rejection}`],
    report.malformed && [`${count(report.malformed)} unreadable messages in the stream`, "degraded"],
    report.skipped && [`This page fell behind: its trends lack ${count(report.skipped)} frames`],
  ]));
}

function describeRecording({ file, frames, dropped, error }, doing = "Recording to") {
  const missing = dropped ? `, ${count(dropped)} dropped` : "";
  return `${error ? "Recording failed in" : doing} ${file ?? "a file"}: ${count(frames ?? 0)} frames${missing}`;
}

export const banner = (title, text, className = "", ...more) =>
  Object.assign(make("li", [make("span", [make("b", title), " ", text]), ...more]), { className });

/** The banners: failures first, then alarms, then what is wrong with the sender. */
export function banners({ failure, alarms, recording, controls, source_faults: mistakes }, prefix = "") {
  return [
    failure && banner(`${prefix}Stopped`, failure),
    recording?.error && banner(`${prefix}Recording failed`, recording.error),
    ...alarms.map(({ name, text, at, acknowledged }) => {
      const words = [at && `raised at ${clockTime(at)}`, text].filter(Boolean).join(": ");
      if (acknowledged) return banner(prefix + name, `${words} (acknowledged)`, "acknowledged");
      const button = make("button", "Acknowledge");
      button.dataset.alarm = name;
      return banner(prefix + name, words, "", ...(controls ? [button] : []));
    }),
    recording?.warning && banner(`${prefix}Recording`, recording.warning, "warning"),
    ...(mistakes ?? []).map((mistake) => banner(`${prefix}Sender`, mistake, "warning")),
  ].filter(Boolean);
}

/** An entry is a note, which has a `kind`, or the change of an alarm. */
function describeEntry({ kind, name, active, text }) {
  if (kind) return kind === "acknowledgement" ? `${text} acknowledged` : text;
  return `${name} ${active ? "raised" : "cleared"}${text ? `: ${text}` : ""}`;
}

/** All its times are by the clock of the display's server, whatever the frames' own say. */
export function showLog({ alarms, history }, heard) {
  setChildren(byId("history"), items([
    heard ? [alarms.length ? `${alarms.length} active` : "None active", alarms.length ? "bad" : "good"] : ["Not known"],
    ...history.map((entry) => [`${clockTime(entry.at)} ${describeEntry(entry)}`, entry.kind === "note" && "note"]),
  ]));
}
