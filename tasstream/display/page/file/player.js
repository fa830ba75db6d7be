// Which frame of the file is in view: seeking, stepping and playing. One request is out at a time.

import { decode } from "../decode.js";

const PERIOD_MS = 1000 / 30;
const LONGEST_WAIT_S = 1.5; // play skips a longer pause in the recording
const SLACK_S = 1e-6; // as the server allows a range's ends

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

  get inRange() {
    const [from, to] = this.range();
    return this.field?.at_s >= from - SLACK_S && this.field.at_s <= to + SLACK_S;
  }

  seek(seconds) {
    this.#ask(this.#at(seconds));
    if (this.playing) this.#run(false);
  }

  /** The query for the last frame taken by then; a time in the range finds none before the range. */
  #at(seconds) {
    const [from] = this.range();
    return { at_s: seconds, from_s: seconds >= from ? from : 0 };
  }

  /** From the frame that was last asked for, so quick steps add up though their fields have yet to come. */
  step(frames) {
    this.pause();
    const query = this.#wanted ?? this.#asked ?? (this.field && { row: this.field.row });
    if (query) this.#ask({ ...query, step: (query.step ?? 0) + frames });
  }

  /** Fetch the frame in view again, unless another is on its way. */
  refresh() {
    if (!this.#asked) this.#ask({ row: this.field.row });
  }

  play() {
    this.playing = true;
    this.#run(true);
    this.onChange();
  }

  pause() {
    this.playing = false;
    clearInterval(this.#timer);
    this.onChange();
  }

  /** Play on from the frame that was last asked for. With `rewind`, the range's end or outside leads to its start. */
  #run(rewind) {
    let [seconds, before] = [null, 0];
    clearInterval(this.#timer);
    this.#timer = setInterval(() => {
      const now = performance.now();
      const [from, to] = this.range();
      const { at_s: at, next_s: next } = this.field ?? {};
      if (seconds === null) {
        if (this.#asked) return;
        if (rewind && !(this.inRange && next > at && next <= to)) return this.seek(from);
        [seconds, before] = [at, now];
      }
      seconds += (this.speed * Math.min(250, now - before)) / 1000;
      before = now;
      const inView = seconds >= at && seconds < next;
      if (inView && seconds - at > LONGEST_WAIT_S * this.speed) seconds = next;
      if (seconds >= to) this.pause();
      if (!inView) this.#ask(this.#at(Math.min(seconds, to)));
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
