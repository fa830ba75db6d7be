// The words and numbers around the pictures of a file.

import { byId, items, make, setChildren, setText } from "../dom.js";
import { banner, showQuality, showVerdict } from "../facts.js";
import { count, duration, fixed } from "../numbers.js";
import { table } from "../values.js";

/** With the decimals that tell one frame's time from the next. */
export function writeTime(seconds, { step_s: stepS }) {
  const places = Math.ceil(-Math.log10(stepS) - 0.01); // a step of 0.999 ms is one of 1 ms
  return seconds.toFixed(Math.min(7, Math.max(1, places)));
}

export function showFrame(file, { field, failure }) {
  showVerdict(byId("verdict"), field?.quality);
  showQuality(field, Boolean(field), [
    ["row in the file", count(field?.row ?? 0)],
    ["alarms", field?.alarms ? field.alarms.join(", ") || "none" : "not known", field?.alarms?.length && "bad"],
  ]);
  setChildren(byId("alerts"), [
    ...(failure ? [banner("Cannot read", failure)] : []),
    ...file.warnings.map((warning) => banner("This file:", warning, "warning")),
  ]);
}

export function showFile(file, job) {
  setText(byId("name"), file.file);
  document.title = `${file.file} · tasstream`;
  const busy = job && job.done < job.frames && `reconstructing, ${fixed((100 * job.done) / job.frames)}%`;
  const facts = [file.name, `${count(file.frames)} frames in ${duration(file.duration_s)}`, job?.failure ?? busy];
  setText(byId("state-detail"), facts.filter(Boolean).join(" · "));
}

export function showRange({ found, current, progress, failure }, probes, quantity) {
  document.body.classList.toggle("waiting", Boolean(progress));
  const sample = current && found?.step > 1 ? ` Shown meanwhile: one frame in ${count(found.step)}.` : "";
  const cut = found?.frames < found?.wanted
    ? `. Only the first ${count(found.frames)} of ${count(found.wanted)} frames are reconstructed here; for all, use tasstream reconstruct`
    : "";
  if (progress) setText(byId("coverage"), `${progress.doing}, ${fixed(100 * progress.share)}%.${sample}`, "degraded");
  else setText(byId("coverage"), failure ?? found.coverage + cut, failure ? "bad" : cut && "degraded");
  const { key, symbol, unit, number, writeDifference } = quantity;
  const rows = (found ? probes : []).map(({ name, pixel }) => {
    const read = (part) => found.average[`${key}_${part}`]?.[pixel];
    return [name, number(read("mean"), read("mean_sd")), writeDifference(read("rms"))];
  });
  setChildren(byId("means"), rows.length ? [table([`mean ${symbol}${unit ? ` (${unit})` : ""}`, "rms"], rows)] : []);
}

/** Each is a button that goes to its time. */
export function showEvents(file, { events, more_events: more, unsolved }) {
  const tones = { raised: "bad", note: "note" };
  const rows = events.map(({ at_s: at, kind, text }) => {
    const button = make("button", [make("time", `${writeTime(at, file)} s`), text]);
    button.dataset.at = at;
    return [button, tones[kind]];
  });
  const unknown = unsolved.reduce((sum, frames) => sum + frames, 0);
  setChildren(byId("history"), items([
    ...rows,
    more && [`and ${count(more)} more; choose a shorter range`],
    unknown ? [`Alarms are not known for ${count(unknown)} frames that are not reconstructed`, "degraded"] : !rows.length && ["None in this range"],
  ]));
}
