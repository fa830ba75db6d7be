// The words and numbers around the pictures.

import { byId, make, setChildren, setText, setTone } from "./dom.js";
import { clockTime, count, duration, fixed, percent } from "./numbers.js";

const COUNTERS = ["received", "dropped", "published", "lost", "rejected", "ignored"];
const FAULTS = ["dropped", "lost", "rejected"];
const LATE_S = 1;

const pairs = (rows) => rows.flatMap(([term, value, tone]) => [make("dt", term), make("dd", value, tone)]);
const items = (rows) => rows.filter(Boolean).map(([text, tone]) => make("li", text, tone));

export function showState({ title, detail, tone, live }, name) {
  setText(byId("state"), title, tone);
  setText(byId("state-detail"), detail);
  setText(byId("name"), name);
  document.title = `${title} · ${name}`;
  document.body.classList.toggle("stale", !live);
}

/** An old field's quality says nothing of the present, so it is shown only if `current`. */
export function showQuality(field, current) {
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
  ]));
}

export function showPace(pace, live, connected) {
  const [median, worst] = live ? pace.latency : [NaN, NaN];
  const { rate } = pace;
  setText(byId("rate"), !connected ? "–" : !live ? "0" : rate >= 99.95 ? count(Math.round(rate)) : fixed(rate, 1));
  const odd = Math.abs(median) > LATE_S;
  setText(byId("latency"), Number.isNaN(median) ? "–" : duration(median), odd && "degraded");
  const detail = odd ? ": old frames, or clocks differ" : Number.isNaN(worst) ? "" : `, p99 ${duration(worst)}`;
  setText(byId("latency-detail"), `latency${detail}`);
  const mix = (live ? pace.mix : []).map(([quality, share]) => {
    const shown = share < 0.01 ? "<1" : share > 0.99 && share < 1 ? ">99" : fixed(100 * share);
    return [`${shown}% ${quality}`, quality];
  });
  setChildren(byId("mix"), items(mix));
}

export function showReport(report, heard) {
  const { counters, recording, alarms } = report;
  const known = COUNTERS.filter((key) => key in counters);
  const tone = (key) => FAULTS.includes(key) && counters[key] > 0 && "degraded";
  setChildren(byId("counters"), pairs(known.map((key) => [key, count(counters[key]), tone(key)])));
  setChildren(byId("notes"), items([
    recording && [describeRecording(recording), recording.error ? "bad" : recording.dropped && "degraded"],
    report.last_rejection && [`Last rejection: ${report.last_rejection}`],
    report.malformed && [`${count(report.malformed)} unreadable messages in the stream`, "degraded"],
    report.skipped && [`This page fell behind: its trends lack ${count(report.skipped)} frames`],
  ]));
  const alerts = alarms.map(({ name, text, t }) => [name, [t && `raised at ${clockTime(t)}`, text].filter(Boolean).join(": ")]);
  if (recording?.error) alerts.unshift(["Recording failed", recording.error]);
  setChildren(byId("alerts"), alerts.map(([name, text]) => make("li", [make("b", name), " ", text])));
  setChildren(byId("history"), items([
    heard ? [alarms.length ? `${alarms.length} active` : "None active", alarms.length ? "bad" : "good"] : ["Not known"],
    ...report.history.map(({ name, active, text, t }) => [
      `${clockTime(t)} ${name} ${active ? "raised" : "cleared"}${text ? `: ${text}` : ""}`,
    ]),
  ]));
}

function describeRecording({ file, frames, dropped, error }) {
  const missing = dropped ? `, ${count(dropped)} dropped` : "";
  return `${error ? "Recording failed in" : "Recording to"} ${file ?? "a file"}: ${count(frames ?? 0)} frames${missing}`;
}
