// The timeline: above, the whole file, where a drag chooses the range; below, the range, where a drag scrubs.

import { THEME } from "../colours.js";
import { byId, setText } from "../dom.js";
import { significant, ticks } from "../numbers.js";
import { Sheet } from "../sheet.js";

const PIXELS_A_BIN = 2;
const DRAG_PX = 4;
const POLL_MS = 700; // while a recording is being reconstructed
const LEAST_SHARE = 0.3; // of the lane's height, so that one bad frame in a million shows
const COLOURS = { unsolved: THEME.line, good: "#2c7d57", degraded: THEME.degraded, bad: THEME.bad };

export class Timeline {
  whole = null; // the server's marks for the whole file
  part = null; // and for the range
  #range = [0, 0];
  #drag = null; // the lane in which it began, and where
  #choosing = null; // the range that a drag in the upper lane covers so far
  #asked = 0;
  #timer = 0;

  constructor(durationS, { redraw, onSeek, onRange }) {
    Object.assign(this, { durationS, redraw });
    this.sheet = new Sheet(document.querySelector("#timeline canvas"), redraw);
    const { canvas } = this.sheet;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      const upper = event.offsetY < this.#lane(false).box.y - 1.3 * this.sheet.em;
      this.#drag = { upper, x: event.offsetX };
      canvas.onpointermove(event);
    };
    canvas.onpointermove = (event) => {
      const drag = this.#drag;
      if (!drag) return this.#explain(event);
      if (!drag.upper) return onSeek(this.#timeAt(event.offsetX, false));
      if (Math.abs(event.offsetX - drag.x) > DRAG_PX) this.#choosing = [drag.x, event.offsetX].map((x) => this.#timeAt(x, true)).sort((a, b) => a - b);
      redraw();
    };
    canvas.onpointerup = (event) => {
      if (this.#choosing) onRange(this.#choosing);
      else if (this.#drag?.upper) onSeek(this.#timeAt(event.offsetX, true));
      canvas.onpointercancel();
    };
    canvas.onpointercancel = () => (this.#drag = this.#choosing = null);
    canvas.onpointerleave = () => (byId("pointer").hidden = true);
  }

  /** Fetch the marks, and go on doing so for as long as a reconstruction adds to them. */
  async show(range = this.#range) {
    this.#range = range;
    clearTimeout(this.#timer);
    const asked = ++this.#asked;
    const bins = Math.min(4000, Math.ceil((this.sheet.width || innerWidth) / PIXELS_A_BIN));
    const get = ([from, to]) => fetch(`api/timeline?${new URLSearchParams({ from_s: from, to_s: to, bins })}`).then((answer) => answer.json());
    const marks = await Promise.all([[0, this.durationS], range].map(get)).catch(() => null);
    if (!marks || asked !== this.#asked) return;
    [this.whole, this.part] = marks;
    const job = this.whole.reconstruction;
    if (job && !job.failure && job.done < job.frames) this.#timer = setTimeout(() => this.show(), POLL_MS);
    this.redraw();
  }

  #lane(upper) {
    const { em, width, height } = this.sheet;
    const [y, bottom] = upper ? [0.3 * em, 1.5 * em] : [3.3 * em, height - 1.7 * em];
    const [from, to] = upper ? [0, this.durationS] : this.#range;
    return { box: { x: 3.4 * em, y, width: width - 4.8 * em, height: bottom - y }, xRange: [from, to > from ? to : from + 1] };
  }

  #timeAt(x, upper) {
    const { box, xRange: [from, to] } = this.#lane(upper);
    return Math.min(this.durationS, from + (to - from) * Math.min(1, Math.max(0, (x - box.x) / box.width)));
  }

  /** Name the alarms and notes near the pointer. */
  #explain({ offsetX, clientX, clientY }) {
    const [from, to] = [-6, 6].map((px) => this.#timeAt(offsetX + px, false));
    const near = (this.part?.events ?? []).filter(({ at_s: at }) => at >= from && at <= to).slice(0, 5);
    const note = Object.assign(byId("pointer"), { hidden: !near.length, owner: this });
    setText(note, near.map(({ text }) => (text.length > 70 ? `${text.slice(0, 69)}…` : text)).join("\n"));
    note.style.left = `${Math.max(0, Math.min(clientX + 14, innerWidth - note.offsetWidth))}px`;
    note.style.top = `${clientY + 14}px`;
  }

  draw(atS) {
    const { sheet } = this;
    if (!sheet.begin() || !this.whole) return;
    const { em, context, hair } = sheet;
    const upper = Object.assign(sheet, this.#lane(true)).box;
    this.#marks(this.whole, 0);
    const [left, right] = (this.#choosing ?? this.#range).map((t) => sheet.x(t));
    context.fillStyle = `${THEME.panel}b0`;
    context.fillRect(upper.x, upper.y, left - upper.x, upper.height);
    context.fillRect(right, upper.y, upper.x + upper.width - right, upper.height);
    sheet.stroke(THEME.accent, 2 * hair, (path) => path.rect(left, upper.y - hair, Math.max(hair, right - left), upper.height + 2 * hair));
    this.#cursor(atS, 0);
    sheet.text("file", upper.x - 0.5 * em, upper.y + upper.height / 2, { align: "right" });

    const { box } = Object.assign(sheet, this.#lane(false));
    sheet.shade(`${THEME.accent}1c`, (path) => {
      [[left, upper.y + upper.height], [right, upper.y + upper.height], [box.x + box.width, box.y], [box.x, box.y]].forEach((point) => path.lineTo(...point));
    });
    this.#marks(this.part, 0.5 * em);
    this.#labels();
    const xTicks = ticks(sheet.xRange, box.width / (6 * em)).map((t) => [t, `${significant(t, 10)} s`]);
    sheet.axes({ xLabel: "", yLabel: "", xTicks, yTicks: [] });
    this.#cursor(atS, 0.35 * em);
    sheet.text("range", box.x - 0.5 * em, box.y + box.height / 2, { align: "right" });
  }

  /** Quality as stacked bars, with a red band `alarmPx` high above them while an alarm is raised. */
  #marks(marks, alarmPx) {
    const { sheet } = this;
    const { box, context } = sheet;
    const bins = marks.good.length;
    const [start, end] = [marks.from_s, marks.to_s > marks.from_s ? marks.to_s : marks.from_s + 1].map((t) => sheet.x(t));
    const edge = (bin) => Math.round(start + ((end - start) * bin) / bins);
    const frames = (bin) => Object.keys(COLOURS).reduce((sum, state) => sum + marks[state][bin], 0);
    const usual = Math.ceil((2 * bins) / marks.frames); // sparse frames are drawn up to the next, unless that is a pause
    sheet.clipped(() => {
      for (let bin = 0, next = 1; bin < bins; bin = next++) {
        while (next < bins && next - bin < usual && !frames(next)) next++;
        const [x, width] = [edge(bin), edge(next) - edge(bin)];
        const shares = Object.keys(COLOURS).filter((state) => marks[state][bin]).map((state) => [state, Math.max(LEAST_SHARE, marks[state][bin] / frames(bin))]);
        const whole = shares.reduce((sum, [, share]) => sum + share, 0);
        let y = box.y + box.height;
        for (const [state, share] of shares) {
          const height = ((box.height - 1.4 * alarmPx) * share) / whole;
          context.fillStyle = COLOURS[state];
          context.fillRect(x, (y -= height), width, height);
        }
        context.fillStyle = THEME.bad;
        if (marks.alarmed[bin]) context.fillRect(x, box.y, width, alarmPx || box.height / 4);
      }
    });
  }

  /** Flags above the lower lane, with as many of their words as there is room for. */
  #labels() {
    const { sheet } = this;
    const { box, em } = sheet;
    const events = this.part.events.filter(({ kind, at_s: at }) => kind !== "cleared" && at >= sheet.xRange[0] && at <= sheet.xRange[1]);
    events.forEach(({ kind, text, at_s: at }, i) => {
      const [x, colour] = [sheet.x(at), kind === "raised" ? THEME.bad : THEME.accent];
      sheet.stroke(colour, sheet.hair, (path) => (path.moveTo(x, box.y - 1.3 * em), path.lineTo(x, box.y + 0.5 * em)));
      const room = (i + 1 < events.length ? sheet.x(events[i + 1].at_s) : sheet.width) - x - 0.6 * em;
      let words = kind === "raised" ? `▲ ${text.split(" raised: ")[0]}` : text.slice(0, 80);
      if (room < 3 * em) return;
      while (sheet.measure([words]) > room) words = `${words.slice(0, -2)}…`;
      sheet.text(words, x + 0.3 * em, box.y - 0.7 * em, { align: "left", colour });
    });
  }

  #cursor(atS, knob) {
    const { sheet } = this;
    const { box, xRange, hair } = sheet;
    if (!(atS >= xRange[0] && atS <= xRange[1])) return;
    const x = sheet.x(atS);
    for (const [colour, width] of [[THEME.ground, 4], ["#fff", 2]]) {
      sheet.stroke(colour, width * hair, (path) => (path.moveTo(x, box.y), path.lineTo(x, box.y + box.height)));
    }
    sheet.shade("#fff", (path) => path.arc(x, box.y + box.height, knob, 0, 2 * Math.PI));
  }
}
