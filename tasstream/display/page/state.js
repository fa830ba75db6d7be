// Whether the picture is live, in the operator's words.

import { duration } from "./numbers.js";

const OLD_S = 10; // frames stamped longer ago cannot be vouched for as live

function flowing(replay, lateS) {
  if (replay) return { title: "Replay", detail: "Recorded frames, played again", tone: "note" };
  if (!(lateS > OLD_S)) return { title: "Live", detail: "", tone: "good" };
  return { title: "Replay?", detail: `Frames are stamped ${duration(lateS)} ago: a replay, or the instrument’s clock differs`, tone: "note" };
}

/** `ageS` is the time since the newest field came, infinite if none has; `lateS` is how old it was then. */
export function judge({ connected, report, replay, ageS, staleAfterS, lateS }) {
  const age = Number.isFinite(ageS) ? `last field ${duration(ageS)} ago` : "no field has come yet";
  const trouble = (title, cause) => ({ title, age, detail: `${cause}; ${age}`, tone: "bad", live: false });
  if (!connected) return trouble(report ? "Disconnected" : "Connecting", "Trying to reach the display’s server");
  if (report.failure) return trouble("Stopped", "This plane has failed");
  if (ageS <= staleAfterS) return { ...flowing(replay, lateS), live: true };
  if (!report.healthy) return trouble("No data", "The service does not answer");
  if (report.source_connected === false) return trouble("No data", "The instrument is not connected");
  return trouble("No data", report.last_rejection ? "The instrument sends no valid frames" : "No frames arrive");
}

/** What to write across the maps; `fade` takes their colour away. */
export function stampFor(state, field, paused, overtaken) {
  if (paused) return { title: field?.quality === "bad" ? "PAUSED ON A BAD FIELD" : "PAUSED", fade: false };
  if (!state.live) return { title: state.title.toUpperCase(), detail: state.age, fade: true };
  if (overtaken) return { title: "UPDATING", fade: false };
  return field?.quality === "bad" ? { title: "BAD FIELD", detail: "not a measurement", fade: true } : null;
}
