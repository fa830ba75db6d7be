// When a live page draws: once for each update, and a few times a second without one.

export const TICK_MS = 250;

/** Returns what asks for a drawing. `then` follows every drawing, and stands for it in a hidden tab. */
export function drawOnDemand(draw, then) {
  let requested = false;
  const request = () => {
    if (document.hidden) return then();
    if (requested) return;
    requested = true;
    requestAnimationFrame(() => {
      requested = false;
      try {
        draw(performance.now());
      } finally {
        then();
      }
    });
  };
  document.addEventListener("visibilitychange", request);
  setInterval(request, TICK_MS);
  return request;
}
