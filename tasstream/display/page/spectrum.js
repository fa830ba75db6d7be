// The newest values of a series at even steps, and their spectrum.

const SIZE = 8192;
const FEWEST = 32;
const LONGEST_S = 8; // unless that is fewer than 128 frames
const LONGEST_GAP = 256; // frames

/** In place, for a length that is a power of two. */
function fourier(re, im) {
  const n = re.length;
  for (let i = 1, j = 0; i < n; i++) {
    let bit = n >> 1;
    for (; j & bit; bit >>= 1) j ^= bit;
    j ^= bit;
    if (i < j) [re[i], re[j], im[i], im[j]] = [re[j], re[i], im[j], im[i]];
  }
  for (let half = 1; half < n; half *= 2) {
    for (let k = 0; k < half; k++) {
      const cos = Math.cos((Math.PI * k) / half);
      const sin = -Math.sin((Math.PI * k) / half);
      for (let a = k, b = k + half; a < n; a += 2 * half, b += 2 * half) {
        const turnedRe = cos * re[b] - sin * im[b];
        const turnedIm = cos * im[b] + sin * re[b];
        re[b] = re[a] - turnedRe;
        im[b] = im[a] - turnedIm;
        re[a] += turnedRe;
        im[a] += turnedIm;
      }
    }
  }
}

/** Hann-windowed amplitudes, so that a sine of 10 K peaks at 10. */
function amplitudes(values) {
  const n = values.length;
  const size = 2 ** Math.ceil(Math.log2(4 * n)); // padded, so that no peak falls between bins
  const mean = values.reduce((sum, value) => sum + value) / n;
  const [re, im] = [new Float64Array(size), new Float64Array(size)];
  values.forEach((value, i) => (re[i] = (value - mean) * Math.sin((Math.PI * (i + 0.5)) / n) ** 2));
  fourier(re, im);
  return re.subarray(0, size / 2).map((real, k) => (4 * Math.hypot(real, im[k])) / n);
}

/** Fields are placed by `seq`, counted in fields, since their times may jitter. Missing ones are interpolated. */
export class Samples {
  #values = new Float32Array(SIZE);
  #times = new Float64Array(SIZE);
  #filled = new Uint8Array(SIZE);
  #count = 0;
  #seq = 0;

  add(t, seq, value) {
    if (!Number.isFinite(value)) {
      if (Math.abs(seq - this.#seq) > LONGEST_GAP) this.#count = 0; // what we hold is no longer current
      return;
    }
    const last = (this.#count - 1) % SIZE;
    const [lastT, lastValue] = [this.#times[last], this.#values[last]];
    const gap = Math.round(seq - this.#seq);
    const usualS = this.#count > 1 ? lastT - this.#times[(this.#count - 2) % SIZE] : Infinity;
    const paused = t - lastT > 0.25 + 3 * gap * usualS;
    if (gap < 1 || gap > LONGEST_GAP || paused) this.#count = 0;
    for (let k = 1; this.#count && k < gap; k++) {
      this.#push(lastT + ((t - lastT) * k) / gap, lastValue + ((value - lastValue) * k) / gap, 1);
    }
    this.#push(t, value, 0);
    this.#seq = seq;
  }

  #push(t, value, filled) {
    const slot = this.#count++ % SIZE;
    this.#times[slot] = t;
    this.#values[slot] = value;
    this.#filled[slot] = filled;
  }

  /** Null while there are too few frames. `first` is the lowest bin that the window resolves. */
  spectrum() {
    const back = (array, i) => array[(this.#count - 1 - i) % SIZE];
    const lengthS = (n) => back(this.#times, 0) - back(this.#times, n - 1);
    let n = Math.min(this.#count, SIZE);
    while (n > 128 && lengthS(n) > LONGEST_S) n--;
    if (n < FEWEST || !(lengthS(n) > 0)) return null;
    const newest = (array) => Float64Array.from({ length: n }, (_, i) => back(array, i));
    const bins = amplitudes(newest(this.#values));
    const first = Math.ceil((4 * bins.length) / n);
    let peak = first;
    for (let k = first; k < bins.length; k++) if (bins[k] > bins[peak]) peak = k;
    const filledShare = newest(this.#filled).reduce((sum, flag) => sum + flag) / n;
    return { bins, first, peak, filledShare, stepHz: (n - 1) / lengthS(n) / (2 * bins.length) };
  }
}
