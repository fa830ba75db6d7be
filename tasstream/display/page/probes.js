// The probes that a page traces. They are kept in its address, so a reload or a bookmark has them.

import { recall, remember } from "./address.js";
import { PROBE_COLOURS } from "./colours.js";

const NAMED_AT_FIRST = 3;

export class Probes {
  list = []; // of { name, pixel, colour }
  #geometry = null;

  get pixels() {
    return this.list.map(({ pixel }) => pixel);
  }

  /** A rig with no map traces its beams, and nothing else. */
  get fixed() {
    return Boolean(this.#geometry?.mapless);
  }

  /** Start on a grid: with the address's probes, or else the first of the instrument file's. */
  restart(geometry) {
    [this.list, this.#geometry] = [[], geometry];
    const saved = recall("probes")?.split(";").map((point) => geometry.pixelAt(...point.split(",").map(parseFloat)));
    const pixels = (this.fixed ? null : saved) ?? geometry.probes.slice(0, NAMED_AT_FIRST).map(({ pixel }) => pixel);
    for (const pixel of new Set(pixels)) if (pixel !== null) this.#add(pixel);
  }

  /** Place a probe and return it, or take away the one that is there. */
  toggle(pixel) {
    const there = this.list.find((probe) => probe.pixel === pixel);
    if (there) this.list = this.list.filter((probe) => probe !== there);
    else this.#add(pixel);
    const places = this.pixels.map((one) => this.#geometry.centreOf(one).map((value) => Number(value.toPrecision(6))));
    remember("probes", places.join(";"));
    return there ? null : this.list.at(-1);
  }

  /** The oldest makes room. */
  #add(pixel) {
    const others = this.list.slice(1 - PROBE_COLOURS.length);
    const named = this.#geometry.probes.find((probe) => probe.pixel === pixel)?.name;
    const taken = [...others, ...this.#geometry.probes].map(({ name }) => name);
    let number = 1;
    while (taken.includes(`P${number}`)) number++;
    const colour = PROBE_COLOURS.find((free) => !others.some((probe) => probe.colour === free));
    this.list = [...others, { name: named ?? `P${number}`, pixel, colour }];
  }
}
