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

/** Leaves what has not changed in place, so that selections and scrolling survive. */
export function setChildren(parent, children) {
  const same = children.length === parent.children.length;
  if (!same) return parent.replaceChildren(...children);
  children.forEach((child, i) => child.isEqualNode(parent.children[i]) || parent.children[i].replaceWith(child));
}
