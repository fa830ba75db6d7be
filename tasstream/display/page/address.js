// Choices kept in the page's address, so that a reload or a wall screen's bookmark has them.

const choices = new URLSearchParams(location.hash.slice(1));

export const recall = (key) => choices.get(key);

/** Null forgets. */
export function remember(key, value) {
  if (value === recall(key)) return;
  if (value === null) choices.delete(key);
  else choices.set(key, value);
  history.replaceState(null, "", `#${String(choices).replaceAll("%2C", ",").replaceAll("%3B", ";")}`);
}

/** Make a button switch something on and off, kept under the button's id; returns whether it is on. */
export function bindSwitch(button, onChange, onAtFirst = false) {
  const isOn = () => button.ariaPressed === "true";
  button.ariaPressed = recall(button.id) ? recall(button.id) === "on" : onAtFirst;
  button.onclick = () => {
    button.ariaPressed = !isOn();
    remember(button.id, isOn() === onAtFirst ? null : isOn() ? "on" : "off");
    onChange();
  };
  return isOn;
}

window.onhashchange = () => location.reload();
