// The stream's rate, latency and mix of qualities over the last moments.

const WINDOW_S = 2;
const FEWEST_FIELDS = 4; // a slow stream is measured over longer

export class Pace {
  newestLatency = NaN;
  averaged = 1; // the frames that a field answers: the most so far in this run
  #run = null;
  #marks = []; // one for each update that brought fields

  add({ now_s, age_s, qualities, rows, first, stale_after_s, withheld, field = withheld }) {
    if (field) [this.averaged, this.#run] = [Math.max(field.averaged, field.run === this.#run ? this.averaged : 1), field.run];
    if (first || age_s > stale_after_s) this.#marks = [];
    if (!rows.length) return;
    this.newestLatency = rows.at(-1)[2];
    const marks = this.#marks;
    const fields = qualities.good + qualities.degraded + qualities.bad;
    marks.push({ at: now_s - age_s, fields, qualities, latencies: rows.map((row) => row[2]) });
    while (marks.length > FEWEST_FIELDS && marks.at(-1).at - marks[1].at > WINDOW_S) marks.shift();
  }

  get rate() {
    const [first, last] = [this.#marks[0], this.#marks.at(-1)];
    return first ? (last.fields - first.fields) / (last.at - first.at) : NaN;
  }

  /** [quality, share] of all fields, drawn or not, for each quality that occurred. */
  get mix() {
    const [first, last] = [this.#marks[0], this.#marks.at(-1)];
    const share = (key) => (last.qualities[key] - first.qualities[key]) / (last.fields - first.fields);
    return Object.keys(last?.qualities ?? {}).map((key) => [key, share(key)]).filter(([, part]) => part > 0);
  }

  /** The median and the 99th percentile, in seconds. */
  get latency() {
    const sorted = Float64Array.from(this.#marks.flatMap((mark) => mark.latencies)).sort();
    return [0.5, 0.99].map((share) => sorted[Math.floor(share * sorted.length)] ?? NaN);
  }
}
