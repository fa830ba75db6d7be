// A panel that shows one of several charts.

import { Choice } from "./choice.js";
import { byId, setText } from "./dom.js";
import { Sheet } from "./sheet.js";

export class Details {
  /** A chart has a `key`, a `title`, `offered(scene)`, `draw(sheet, scene)`, which returns its caption, and maybe a `form`: an element that shows only with it. */
  constructor(figure, charts, redraw) {
    this.charts = charts;
    this.sheet = new Sheet(figure.querySelector("canvas"), redraw);
    this.summary = figure.querySelector("output");
    this.choice = new Choice(byId("chart"), charts, ({ title, tip }) => [title, tip], redraw);
  }

  draw(scene) {
    this.choice.offer(this.charts.filter((chart) => chart.offered(scene)));
    const shown = this.choice.value;
    for (const { form } of this.charts) if (form) form.hidden = form !== shown.form;
    setText(this.summary, shown.draw(this.sheet, { ...scene, all: scene.all || shown !== this.shown }));
    this.shown = shown;
    this.summary.title = this.summary.textContent;
  }
}
