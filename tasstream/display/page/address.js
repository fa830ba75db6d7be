// Choices kept in the page's address, so that a reload or a wall screen's bookmark has them.

const choices = new URLSearchParams(location.hash.slice(1));

export const recall = (key) => choices.get(key);

/** Null forgets. */
export function remember(key, value) {
  if (value === null) choices.delete(key);
  else choices.set(key, value);
  history.replaceState(null, "", `#${String(choices).replaceAll("%2C", ",")}`);
}

window.onhashchange = () => location.reload();
