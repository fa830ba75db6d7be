// A long series in bounded memory: the least and the greatest value of each slice of time.

const SLICES = 600;

export class Envelope {
  #number = new Float64Array(SLICES).fill(NaN); // of the slice that each slot holds
  #low = new Float32Array(SLICES);
  #high = new Float32Array(SLICES);

  constructor(spanS) {
    this.spanS = spanS;
    this.sliceS = spanS / SLICES;
  }

  #slot(number) {
    return ((number % SLICES) + SLICES) % SLICES;
  }

  add(t, value) {
    const number = Math.floor(t / this.sliceS);
    const slot = this.#slot(number);
    if (this.#number[slot] !== number) {
      this.#number[slot] = number;
      this.#low[slot] = Infinity;
      this.#high[slot] = -Infinity;
    }
    if (!Number.isFinite(value)) return;
    if (value < this.#low[slot]) this.#low[slot] = value;
    if (value > this.#high[slot]) this.#high[slot] = value;
  }

  /** The slices that hold anything, as plain numbers: each one's number, low and high. */
  save() {
    const short = (value) => (Number.isFinite(value) ? Number(value.toPrecision(6)) : null);
    return [...this.#number].flatMap((number, slot) => (Number.isNaN(number) ? [] : [number, short(this.#low[slot]), short(this.#high[slot])]));
  }

  restore(saved) {
    for (let i = 0; i < saved.length; i += 3) {
      const slot = this.#slot(saved[i]);
      [this.#number[slot], this.#low[slot], this.#high[slot]] = [saved[i], saved[i + 1] ?? Infinity, saved[i + 2] ?? -Infinity];
    }
  }

  /** [seconds from `now`, low, high], oldest first; low > high where all values were NaN. */
  slices(now) {
    const last = Math.floor(now / this.sliceS);
    const found = [];
    for (let back = SLICES - 1; back >= 0; back--) {
      const slot = this.#slot(last - back);
      if (this.#number[slot] === last - back) found.push([-back * this.sliceS, this.#low[slot], this.#high[slot]]);
    }
    return found;
  }
}
