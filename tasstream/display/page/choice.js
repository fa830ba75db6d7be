// A row of buttons of which one is pressed. The choice is kept in the address, under the row's id.

import { recall, remember } from "./address.js";
import { make } from "./dom.js";

export class Choice {
  #wanted;
  #offered = [];

  /** `options` are objects with a `key`; `describe(option)` gives a button's text and its tooltip. */
  constructor(element, options, describe, onChange) {
    this.#wanted = recall(element.id);
    this.buttons = new Map(options.map((option) => {
      const [text, title = ""] = describe(option);
      const onclick = () => {
        remember(element.id, (this.#wanted = option.key));
        this.offer(this.#offered);
        onChange();
      };
      return [option, Object.assign(make("button", text), { title, onclick })];
    }));
    element.append(...this.buttons.values());
    this.offer(options);
  }

  /** The option that was chosen if it is on offer, and else the first that is. */
  get value() {
    return this.#offered.find(({ key }) => key === this.#wanted) ?? this.#offered[0];
  }

  offer(options) {
    this.#offered = options;
    for (const [option, button] of this.buttons) {
      const [hidden, pressed] = [!options.includes(option), String(option === this.value)];
      if (button.hidden !== hidden || button.ariaPressed !== pressed) Object.assign(button, { hidden, ariaPressed: pressed });
    }
  }
}
