// Which frame of the file is in view: seeking, stepping and playing. One request is out at a time.

import { decode } from "../decode.js";

const PERIOD_MS = 1000 / 30;
const LONGEST_WAIT_S = 1.5; // play skips a longer pause in the recording

export class Player {
  field = null;
  failure = null;
  playing = false;
  speed = 1;
  #wanted = null; // the query for the next request
  #asked = null; // that of the request which is out
  #timer = 0;

  /** `range()` gives the times between which to play. `onChange()` follows every new field. */
  constructor(range, onChange) {
    Object.assign(this, { range, onChange });
  }

  seek(seconds) {
    this.#ask({ at_s: seconds });
    if (this.playing) this.#playFrom(seconds);
  }

  /** Quick steps add up, though their fields have yet to come. */
  step(frames) {
    this.pause();
    if (this.field) this.#ask({ row: ((this.#wanted ?? this.#asked)?.row ?? this.field.row) + frames });
  }

  /** Fetch the frame in view again, unless another is on its way. */
  refresh() {
    if (!this.#asked) this.#ask({ row: this.field.row });
  }

  play() {
    const [from, to] = this.range();
    const { at_s: at, next_s: next } = this.field ?? {};
    this.playing = true;
    this.#playFrom(at >= from && next > at && next <= to ? at : from);
    this.onChange();
  }

  pause() {
    this.playing = false;
    clearInterval(this.#timer);
    this.onChange();
  }

  #playFrom(seconds) {
    let before = performance.now();
    clearInterval(this.#timer);
    this.#timer = setInterval(() => {
      const now = performance.now();
      seconds += (this.speed * Math.min(250, now - before)) / 1000;
      before = now;
      const { at_s: at, next_s: next } = this.field ?? {};
      const inView = seconds >= at && seconds < next;
      if (inView && seconds - at > LONGEST_WAIT_S * this.speed) seconds = next;
      if (seconds >= this.range()[1]) this.pause();
      if (!inView) this.#ask({ at_s: Math.min(seconds, this.range()[1]) });
    }, PERIOD_MS);
  }

  async #ask(query) {
    this.#wanted = query;
    if (this.#asked) return;
    while (this.#wanted) {
      [this.#asked, this.#wanted] = [this.#wanted, null];
      try {
        const answer = await fetch(`api/field?${new URLSearchParams(this.#asked)}`);
        this.failure = answer.ok ? null : await answer.text();
        if (answer.ok) this.field = decode(await answer.arrayBuffer()).field;
      } catch {
        this.failure = "The server does not answer; is `tasstream view` still running?";
      }
      if (this.failure) this.pause();
      else this.onChange();
    }
    this.#asked = null;
  }
}
