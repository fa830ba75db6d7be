// The newest values of a series at even steps, and their spectrum.

const SIZE = 8192;
const FEWEST = 32;
const LONGEST_S = 8; // unless that is fewer than 128 frames
const LONGEST_GAP = 256; // frames
const SIDE = 24; // main lobes' half-widths to either side of a summit, which tell the noise around it
const PROMINENCE = 10; // of a tone over the lower quartile of those amplitudes; noise reaches about 6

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

/** Hann-windowed amplitudes, so that a sine of 10 K peaks at 10. NaN has no weight, since interpolation would weaken a fast tone. */
function amplitudes(values) {
  const n = values.length;
  const size = 2 ** Math.ceil(Math.log2(4 * n)); // padded, so that no peak falls between bins
  const known = values.filter(Number.isFinite);
  const mean = known.reduce((sum, value) => sum + value) / known.length;
  const [re, im] = [new Float64Array(size), new Float64Array(size)];
  let weights = 0;
  values.forEach((value, i) => {
    if (!Number.isFinite(value)) return;
    const weight = Math.sin((Math.PI * (i + 0.5)) / n) ** 2;
    re[i] = (value - mean) * weight;
    weights += weight;
  });
  fourier(re, im);
  return re.subarray(0, size / 2).map((real, k) => (2 * Math.hypot(real, im[k])) / weights);
}

/** The bin of the strongest summit that stands out from the bins to either side, or null. `reach` is of the window's main lobe. */
function findTone(bins, reach) {
  const summits = [];
  for (let k = reach + 1; k < bins.length - 1; k++) if (bins[k] > bins[k - 1] && bins[k] >= bins[k + 1]) summits.push(k);
  const standsOut = (top) => {
    const sides = [bins.slice(Math.max(1, top - SIDE * reach), top - reach + 1), bins.slice(top + reach, top + SIDE * reach + 1)];
    const floors = sides.filter((side) => side.length).map((side) => side.sort()[side.length >> 2]);
    return bins[top] > Math.max(PROMINENCE * Math.sqrt(floors[0] * floors.at(-1)), 2 * Math.max(...floors));
  };
  return summits.sort((a, b) => bins[b] - bins[a]).slice(0, 16).find(standsOut) ?? null;
}

/** Fields are placed by `seq`, counted in fields, since their times may jitter. Missing and bad ones are NaN. */
export class Samples {
  #values = new Float32Array(SIZE);
  #times = new Float64Array(SIZE);
  #count = 0;
  #seq = 0;
  #usableSeq = 0;

  add(t, seq, value) {
    const lastT = this.#times[(this.#count - 1) % SIZE];
    const gap = Math.round(seq - this.#seq);
    const usualS = this.#count > 1 ? lastT - this.#times[(this.#count - 2) % SIZE] : Infinity;
    const paused = t - lastT > 0.25 + 3 * gap * usualS;
    if (gap < 1 || seq - this.#usableSeq > LONGEST_GAP || paused) this.#count = 0;
    if (Number.isFinite(value)) this.#usableSeq = seq;
    else if (!this.#count) return;
    for (let k = 1; this.#count && k < gap; k++) this.#push(lastT + ((t - lastT) * k) / gap, NaN);
    this.#push(t, value);
    this.#seq = seq;
  }

  #push(t, value) {
    const slot = this.#count++ % SIZE;
    this.#times[slot] = t;
    this.#values[slot] = value;
  }

  /** Null while there are too few frames. `first` is the lowest bin that the window resolves, and `tone` is a bin or null. */
  spectrum() {
    const back = (array, i) => array[(this.#count - 1 - i) % SIZE];
    const lengthS = (n) => back(this.#times, 0) - back(this.#times, n - 1);
    let n = Math.min(this.#count, SIZE);
    while (n > 128 && lengthS(n) > LONGEST_S) n--;
    const values = Float64Array.from({ length: n }, (_, i) => back(this.#values, i));
    const usable = values.filter(Number.isFinite).length;
    if (usable < FEWEST || !(lengthS(n) > 0)) return null;
    const bins = amplitudes(values);
    const first = Math.ceil((4 * bins.length) / n);
    const highest = bins.subarray(first).reduce((most, bin) => Math.max(most, bin), 0);
    return { bins, first, highest, tone: findTone(bins, first), missing: 1 - usable / n, stepHz: (n - 1) / lengthS(n) / (2 * bins.length) };
  }
}

/** What follows a series' name above its spectrum. `tone` is the words for one that stands out, if one does. */
export function headline(missing, mostMissing, tone) {
  return `: ${missing > mostMissing ? "too many gaps for an amplitude" : tone || "no tone stands out"}`;
}
