// One service's stream as a page knows it: the newest of everything, and whether it is live.

import { Geometry } from "./geometry.js";
import { Link } from "./link.js";
import { Pace } from "./pace.js";
import { judge } from "./state.js";

const DWELL_MS = 400; // between changes to and from a bad field, so that the maps never strobe

export class Stream {
  field = null;
  geometry = null;
  report = null;
  withheld = null; // the quality and run of a newer field than `field`, while the page asks for no maps
  pace = new Pace();
  view = { field: null, geometry: null }; // what is on the screen
  #layout = null;
  #replay = false;
  #fieldAt = -Infinity;
  #staleAfterS = 0;
  #turnedAt = -Infinity;

  /** `onUpdate(update)` must lead to a call of `link.ask`. `onGrid()` is told first of another grid. */
  constructor(path, onUpdate, onGrid) {
    this.link = new Link(path, (update, askedAt) => {
      const before = this.geometry?.key;
      this.#take(update, askedAt);
      if (this.geometry?.key !== before) onGrid();
      onUpdate(update);
    });
  }

  get name() {
    return this.report?.name ?? "tasstream";
  }

  /** Of the field in view, unless that has been overtaken. */
  get quality() {
    return (this.withheld ?? this.view.field)?.quality;
  }

  #take(update, askedAt) {
    if (update.first) this.#layout = this.field = null;
    if ("layout" in update) this.#layout = update.layout;
    this.field = update.field ?? this.field;
    this.withheld = update.withheld ?? null;
    this.#replay = update.replay;
    this.report = update.report ?? this.report;
    // Counted from the request, so an update that waited in a frozen tab is known to be old.
    this.#fieldAt = askedAt - 1000 * (update.age_s ?? Infinity);
    this.#staleAfterS = update.stale_after_s;
    const { field, geometry } = this;
    const fits = field && geometry?.layout === this.#layout && geometry.rows === field.shape[0] && geometry.columns === field.shape[1];
    if (field && !fits) this.geometry = new Geometry(field.shape, this.#layout);
    this.pace.add(update);
  }

  state(now) {
    const { report, link, pace } = this;
    return judge({ report, replay: this.#replay, connected: link.connected, ageS: (now - this.#fieldAt) / 1000, staleAfterS: this.#staleAfterS, lateS: pace.newestLatency });
  }

  /** Put the newest field in view if it is due there; true if the field in view has changed. */
  advance(now) {
    const { view, field, geometry } = this;
    if ((view.field?.quality === "bad") !== (field?.quality === "bad")) {
      if (now - this.#turnedAt < DWELL_MS) return false;
      this.#turnedAt = now;
    }
    this.view = { field, geometry };
    return view.field !== field || view.geometry !== geometry;
  }
}
