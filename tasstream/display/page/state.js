// Whether the picture is live, in the operator's words.

import { duration } from "./numbers.js";

/** `ageS` is the time since the newest field, infinite if there has been none. */
export function judge({ connected, report, ageS, staleAfterS }) {
  const age = Number.isFinite(ageS) ? `last field ${duration(ageS)} ago` : "no field has come yet";
  const trouble = (title, cause) => ({ title, age, detail: `${cause}; ${age}`, tone: "bad", live: false });
  if (!connected) return trouble(report ? "Disconnected" : "Connecting", "Trying to reach the display’s server");
  if (ageS <= staleAfterS) return { title: "Live", detail: "", tone: "good", live: true };
  if (!report.healthy) return trouble("No data", "The service does not answer");
  if (report.source_connected === false) return trouble("No data", "The instrument is not connected");
  return trouble("No data", report.last_rejection ? "The instrument sends no valid frames" : "No frames arrive");
}

/** What to write across the maps; `fade` takes their colour away. */
export function stampFor(state, field, paused) {
  if (paused) return { title: field?.quality === "bad" ? "PAUSED ON A BAD FIELD" : "PAUSED", fade: false };
  if (!state.live) return { title: state.title.toUpperCase(), detail: state.age, fade: true };
  return field?.quality === "bad" ? { title: "BAD FIELD", detail: "not a measurement", fade: true } : null;
}
