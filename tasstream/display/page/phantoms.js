// The demo's choice of phantom.

import { byId } from "./dom.js";

export class PhantomChoice {
  #select = byId("phantom");
  #current = null;

  constructor(onChanged) {
    this.onChanged = onChanged;
    this.#select.onchange = async () => {
      const query = new URLSearchParams({ name: this.#select.value });
      const answer = await fetch(`phantom?${query}`, { method: "POST" }).catch(() => null);
      if (!answer?.ok) this.#select.value = this.#current;
    };
  }

  show(demo) {
    byId("phantom-choice").hidden = !demo;
    if (!demo) return;
    const filling = this.#select.length !== demo.phantoms.length;
    if (filling) this.#select.replaceChildren(...demo.phantoms.map((name) => new Option(name)));
    if (!filling && demo.phantom === this.#current) return;
    this.#select.value = this.#current = demo.phantom;
    this.onChanged();
  }
}
