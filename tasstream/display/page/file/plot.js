// A Plotly chart in the page's colours. Drag zooms, and a double click zooms out.

import { THEME } from "../colours.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

/** Plotly reads tags in names, and these come from users' files. */
export const asText = (name) => name.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export class Plot {
  #shown = [];
  #listeners;

  /** `listeners` are by Plotly's name for each event. */
  constructor(figure, redraw, listeners = {}) {
    this.element = figure.querySelector(".plot");
    this.#listeners = listeners;
    new ResizeObserver(() => ((this.#shown = []), redraw())).observe(this.element.parentElement);
  }

  /** Draw what `describe()` gives, unless everything in `inputs` is as it was the last time. */
  draw(inputs, describe) {
    const { clientWidth: width, clientHeight: height } = this.element.parentElement;
    if (!width || (this.#shown.length && inputs.every((input, i) => input === this.#shown[i]))) return;
    this.#shown = inputs;
    if (!window.Plotly) return (this.element.textContent = "The charts need Plotly: pip install plotly");
    const { traces = [], x = {}, y = {}, note, zoomKept } = describe();
    const { fontSize, fontFamily } = getComputedStyle(document.documentElement);
    const em = 0.88 * parseFloat(fontSize);
    const axis = ({ title, ...rest }) => ({
      title: { text: title, standoff: 0.4 * em, font: { size: em } }, gridcolor: THEME.line, zeroline: false, visible: !note,
      exponentformat: "none", ...rest,
    });
    this.margin = { l: 4.6 * em, r: 0.6 * em, t: 0.6 * em, b: 3 * em, pad: 0.2 * em };
    Plotly.react(this.element, traces, {
      width, height, margin: this.margin, xaxis: axis(x), yaxis: axis(y), uirevision: zoomKept, hovermode: "x",
      font: { family: fontFamily, size: em, color: THEME.muted }, paper_bgcolor: THEME.panel, plot_bgcolor: THEME.panel,
      showlegend: false,
      annotations: note ? [{ text: note, showarrow: false, xref: "paper", yref: "paper", x: 0.4, y: 0.5, font: { size: 1.1 * em } }] : [],
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must be able to scroll the page
    }, CONFIG);
    for (const [event, listener] of Object.entries(this.#listeners)) this.element.on(event, listener);
    this.#listeners = {};
  }

  async picture() {
    const { clientWidth: width, clientHeight: height } = this.element;
    const image = Object.assign(new Image(), { src: await Plotly.toImage(this.element, { width, height, scale: devicePixelRatio }) });
    await image.decode();
    return image;
  }
}

export const line = (name, x, y, color, style = {}) => ({ name: asText(name), x, y, mode: x.length > 1 ? "lines" : "markers", marker: { color }, line: { color, width: 1.5, ...style } });

/** The area between two curves, in pieces where they have gaps. */
export function band(x, low, high, colour, opacity = "38") {
  const [xs, ys] = [[], []];
  for (let start = 0, stop = 0; start < x.length; start = ++stop) {
    while (stop < x.length && Number.isFinite(low[stop] + high[stop])) stop++;
    for (let i = start; i < stop; i++) xs.push(x[i]), ys.push(low[i]);
    for (let i = stop - 1; i >= start; i--) xs.push(x[i]), ys.push(high[i]);
    if (stop > start) xs.push(null), ys.push(null);
  }
  return { x: xs, y: ys, mode: "lines", fill: "toself", fillcolor: colour + opacity, line: { width: 0.6, color: colour + opacity }, hoverinfo: "skip" };
}
