// In place of maps, for a rig of too few beams to make one: each beam's path average in large type.

import { make, setChildren } from "./dom.js";
import { readPixel } from "./quantities.js";

export function showReadouts(element, field, geometry) {
  element.hidden = !geometry?.mapless;
  if (element.hidden) return;
  setChildren(element, geometry.probes.map(({ name, pixel }) => {
    const values = geometry.quantities.map((quantity) =>
      make("p", [make("span", quantity.title(geometry.species)), make("b", quantity.write(...readPixel(field, quantity, pixel)))]));
    return Object.assign(make("div", [make("h2", `${name}: average along the path`), ...values]), { className: "panel" });
  }));
}
