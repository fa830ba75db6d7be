// Names and reasons come from users' files and streams, so all text goes in as text.

export const byId = (id) => document.getElementById(id);

export function setText(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  setTone(element, tone);
}

export function setTone(element, tone) {
  if (!tone) delete element.dataset.tone;
  else if (element.dataset.tone !== tone) element.dataset.tone = tone;
}

export function make(tag, content, tone) {
  const element = document.createElement(tag);
  element.append(...[content].flat());
  setTone(element, tone);
  return element;
}

/** Rows of [term, value, tone], for a `dl`. A row that is false is left out. */
export const pairs = (rows) => rows.filter(Boolean).flatMap(([term, value, tone]) => [make("dt", term), make("dd", value, tone)]);

/** Rows of [content, tone], for a list. A row that is false is left out. */
export const items = (rows) => rows.filter(Boolean).map(([content, tone]) => make("li", content, tone));

/** Let keys press buttons, given as { key: id }, unless the user is typing. */
export function bindKeys(buttons) {
  document.onkeydown = (event) => {
    const { key, target, ctrlKey, metaKey, altKey } = event;
    if (ctrlKey || metaKey || altKey || !Object.hasOwn(buttons, key)) return;
    if (target.matches("input:not([type=range]), select") || (key === " " && target.matches("button"))) return;
    event.preventDefault();
    byId(buttons[key]).click();
  };
}

/** Leaves what has not changed in place, so that selections and scrolling survive. */
export function setChildren(parent, children) {
  const same = children.length === parent.children.length;
  if (!same) return parent.replaceChildren(...children);
  children.forEach((child, i) => child.isEqualNode(parent.children[i]) || parent.children[i].replaceWith(child));
}
