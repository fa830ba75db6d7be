// Several planes side by side. Each has a stream of its own, and a link to its full page.

import { byId, setChildren, setText } from "../dom.js";
import { banners, showCounters, showVerdict, writeRate } from "../facts.js";
import { FOUND } from "../layers.js";
import { Maps } from "../maps.js";
import { count } from "../numbers.js";
import { TICK_MS, drawOnDemand } from "../pacer.js";
import { QUANTITIES, bindUnitButton } from "../quantities.js";
import { showReadouts } from "../readouts.js";
import { stampFor } from "../state.js";
import { Stream } from "../stream.js";

class Plane {
  #look = null; // of what was drawn last; null has all drawn again

  constructor(number) {
    this.element = byId("plane").content.firstElementChild.cloneNode(true);
    this.part = (selector) => this.element.querySelector(selector);
    this.part("a").href = `planes/${number}/`;
    byId("planes").append(this.element);
    this.maps = new Maps(this.part(".maps"), [FOUND], { redraw: () => this.redraw(), prefix: `plane${number}_` });
    this.requestFrame = drawOnDemand((now) => this.#draw(now), () => this.stream.link.ask({ maps: !document.hidden }));
    this.stream = new Stream(`planes/${number}/feed`, this.requestFrame, () => this.maps.forgetRanges());
  }

  redraw() {
    this.#look = null;
    this.requestFrame();
  }

  #draw(now) {
    const fresh = this.stream.advance(now);
    const { field, geometry } = this.stream.view;
    const stamp = stampFor(this.stream.state(now), field, false, this.stream.withheld);
    if (!fresh && this.#look === JSON.stringify(stamp)) return;
    this.#look = JSON.stringify(stamp);
    const layers = geometry?.mapless ? [] : [FOUND];
    this.maps.draw({ field, geometry, stamp, layers, quantities: geometry?.quantities ?? QUANTITIES, probes: [] });
  }

  /** Returns its state. */
  showWords() {
    const { stream, part } = this;
    const { report, view: { field, geometry } } = stream;
    const state = stream.state(performance.now());
    const quality = state.live && stream.quality;
    const recording = report?.recording && `recording, ${count(report.recording.frames ?? 0)} frames`;
    const flow = [`${writeRate(stream.pace, state.live, stream.link.connected)} frames/s`, recording, ...(field?.reasons ?? [])];
    setText(part("a"), stream.name);
    setText(part(".state"), state.title, state.tone === "good" && quality ? quality : state.tone);
    showVerdict(part(".verdict-badge"), quality);
    setText(part(".detail"), [state.detail, ...(state.live ? flow : [])].filter(Boolean).join(" · "));
    showCounters(part(".counters"), report?.counters ?? {});
    showReadouts(part(".readouts"), field, geometry);
    this.element.classList.toggle("stale", !state.live);
    this.maps.showWords();
    return state;
  }
}

const names = await (await fetch("api/planes")).json();
const planes = names.map((_, i) => new Plane(i + 1));

bindUnitButton(byId("celsius"), (by) => planes.forEach((plane) => (plane.maps.temperatureRange.shift(by), plane.redraw())));
setInterval(() => {
  const flowing = planes.map((plane) => plane.showWords()).filter(({ live }) => live).length;
  const words = `${flowing} of ${planes.length} have data`;
  setText(byId("state-detail"), words);
  document.title = `${words} · tasstream`;
  const alerts = planes.flatMap(({ stream }) => (stream.report ? banners({ ...stream.report, controls: null }, `${stream.name}: `) : []));
  setChildren(byId("alerts"), alerts);
}, TICK_MS);
