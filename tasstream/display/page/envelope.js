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
