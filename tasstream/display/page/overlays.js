// What is drawn over a map.

import { MISFIT, THEME, colourAt, css } from "./colours.js";

export const MISFIT_RANGE = [-10, 10]; // percent
const DEAD = "#ff3df2";
const SOLID = "#566070";
const MOST_NUMBERED = 12;

/** Dim and hatch the pixels of the region that the readings do not support; true if there are any. `region` is NaN outside it. */
export function markUnsupported(sheet, { rows, columns }, supported, region) {
  if (!supported) return false;
  const { box, context, em } = sheet;
  const [width, height] = [box.width / columns, box.height / rows];
  const doubtful = (i) => !supported[i] && !Number.isNaN(region?.[i]);
  const patch = new Path2D();
  let any = false;
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const start = column;
      while (column < columns && doubtful(row * columns + column)) column++;
      if (column === start) continue;
      patch.rect(box.x + start * width, box.y + (rows - 1 - row) * height, (column - start) * width, height);
      any = true;
    }
  }
  if (!any) return false;
  context.save();
  context.clip(patch);
  context.fillStyle = "#14171cb0";
  context.fillRect(box.x, box.y, box.width, box.height);
  sheet.stroke("#8b93a1", 0.07 * em, (path) => {
    for (let x = box.x - box.height; x < box.x + box.width; x += 0.55 * em) {
      path.moveTo(x, box.y + box.height);
      path.lineTo(x + box.height, box.y);
    }
  });
  context.restore();
  return true;
}

export function explainHatching(sheet) {
  const { box, em } = sheet;
  sheet.text("hatched: not measured", box.x + box.width - 0.4 * em, box.y + box.height - 0.9 * em, {
    align: "right", colour: THEME.text, size: 0.9, halo: true,
  });
}

/** Bodies in the flow. */
export function drawSolids(sheet, { rows, columns, solid }) {
  const { box } = sheet;
  const [width, height] = [box.width / columns, box.height / rows];
  sheet.shade(SOLID, (path) => solid.forEach(([first, count]) =>
    path.rect(box.x + (first % columns) * width, box.y + (rows - 1 - Math.floor(first / columns)) * height, count * width, height)));
}

const along = (sheet, [x0, y0, x1, y1]) => (path) => {
  path.moveTo(sheet.x(x0), sheet.y(y0));
  path.lineTo(sheet.x(x1), sheet.y(y1));
};

export function drawBeams(sheet, { beams }, field) {
  const { box, context, em } = sheet;
  const faint = Math.min(0.5, Math.max(0.06, box.width / em / beams.length)); // many beams must not hide the map
  const misfits = beams.map((beam, i) => [beam, 100 * (field.beam_misfit?.[i] ?? 0), i]);
  const live = misfits.filter(([, misfit, i]) => !Number.isNaN(misfit) && !field.dead_beams.includes(i));
  for (const [beam, misfit] of live.sort((a, b) => Math.abs(a[1]) - Math.abs(b[1]))) {
    const weight = Math.min(1, Math.abs(misfit) / MISFIT_RANGE[1]); // the worst stand out, on top
    const width = Math.max(sheet.hair, 0.22 * weight * em);
    context.globalAlpha = Math.min(1, faint + 2 * weight ** 2);
    if (weight > 0.4) sheet.stroke(THEME.ground, width + 2 * sheet.hair, along(sheet, beam));
    sheet.stroke(css(colourAt(MISFIT, misfit, MISFIT_RANGE)), width, along(sheet, beam));
  }
  context.globalAlpha = 1;
}

export function drawDeadBeams(sheet, { beams }, field) {
  const { box, em } = sheet;
  const dead = field.dead_beams.filter((i) => beams[i]);
  const few = dead.length <= MOST_NUMBERED;
  for (const i of dead) {
    if (few) sheet.stroke(THEME.ground, 0.15 * em + 2 * sheet.hair, along(sheet, beams[i]));
    sheet.stroke(DEAD, few ? 0.15 * em : sheet.hair, along(sheet, beams[i]), [0.5 * em, 0.4 * em]);
  }
  for (const i of few ? dead : []) {
    const [x0, y0, x1, y1] = beams[i];
    const points = Array.from({ length: 200 }, (_, k) => [sheet.x(x0 + ((x1 - x0) * k) / 200), sheet.y(y0 + ((y1 - y0) * k) / 200)]);
    const entry = points.find(([x, y]) => Math.min(x - box.x - em, box.x + box.width - x - em, y - box.y, box.y + box.height - y) > 0.7 * em);
    if (entry) sheet.text(`×${i}`, ...entry, { colour: "#ffc2fa", bold: true, halo: true });
  }
}

/** A name centred on a point or, if `beside`, next to it; moved as need be to stay on the map. */
function label(sheet, words, x, y, colour, beside = false) {
  const { box, em } = sheet;
  const shown = words.length > 20 ? `${words.slice(0, 19)}…` : words;
  const half = sheet.measure([shown]) / 2 + 0.25 * em;
  const shift = beside ? (half + 0.5 * em) * (x + 2 * half + 0.5 * em > box.x + box.width ? -1 : 1) : 0;
  const within = (value, start, size, margin) => Math.min(Math.max(value, start + margin), start + size - margin);
  sheet.text(shown, within(x + shift, box.x, box.width, half), within(y, box.y, box.height, 0.8 * em), { colour, halo: true });
}

/** The line along which a profile is taken, from A to B. */
export function drawLine(sheet, line) {
  sheet.stroke(`${THEME.ground}70`, 3 * sheet.hair, along(sheet, line));
  sheet.stroke(THEME.text, sheet.hair, along(sheet, line));
  label(sheet, "A", sheet.x(line[0]), sheet.y(line[1]) - 0.7 * sheet.em, THEME.text);
  label(sheet, "B", sheet.x(line[2]), sheet.y(line[3]) - 0.7 * sheet.em, THEME.text);
}

export function drawZones(sheet, geometry) {
  for (const [name, zone] of geometry.zones) {
    const [left, right] = (zone.x_cm ?? geometry.xRange).map((x) => sheet.x(x));
    const [bottom, top] = (zone.y_cm ?? geometry.yRange).map((y) => sheet.y(y));
    const outline = (trace) => sheet.stroke("#ffffffb0", 0.09 * sheet.em, trace, [0.25 * sheet.em, 0.25 * sheet.em]);
    if (zone.x_cm || zone.y_cm) outline((path) => path.rect(left, top, right - left, bottom - top));
    if (zone.centre_cm && zone.radius_cm) {
      const [x, y] = zone.centre_cm;
      const radii = [sheet.x(x + zone.radius_cm) - sheet.x(x), sheet.y(y) - sheet.y(y + zone.radius_cm)];
      outline((path) => path.ellipse(sheet.x(x), sheet.y(y), ...radii, 0, 0, 2 * Math.PI));
      label(sheet, name, sheet.x(x), sheet.y(y) - radii[1] - 0.7 * sheet.em, THEME.text);
    } else if (zone.x_cm || zone.y_cm) {
      label(sheet, name, (left + right) / 2, top + 0.9 * sheet.em, THEME.text);
    }
  }
}

export function drawProbes(sheet, geometry, traced) {
  const others = geometry.probes.filter(({ pixel }) => !traced.some((probe) => probe.pixel === pixel));
  for (const { name, pixel, colour = THEME.text } of [...others, ...traced]) {
    const [x, y] = geometry.centreOf(pixel);
    const ring = (path) => path.arc(sheet.x(x), sheet.y(y), 0.4 * sheet.em, 0, 2 * Math.PI);
    sheet.stroke(THEME.ground, 0.34 * sheet.em, ring);
    sheet.stroke(colour, 0.16 * sheet.em, ring);
    label(sheet, name, sheet.x(x), sheet.y(y), colour, true);
  }
}

/** Words across the map. They are in the picture itself, so that a saved one bears them too. */
export function drawStamp(sheet, { title, detail, fade }) {
  const { box, context, em } = sheet;
  const middle = sheet.box.x + box.width / 2;
  if (!fade) return sheet.text(title, middle, box.y + 1.2 * em, { colour: THEME.degraded, size: 1.3, bold: true, halo: true });
  const size = Math.min(3, Math.max(1.2, box.width / em / 11));
  const y = box.y + box.height / 2;
  context.fillStyle = THEME.alarm;
  context.fillRect(box.x, y - 1.3 * size * em, box.width, 2.6 * size * em);
  sheet.text(title, middle, y - 0.35 * size * em, { colour: "#fff", size, bold: true });
  sheet.text(detail, middle, y + 0.7 * size * em, { colour: "#fff", size: Math.max(0.85, 0.45 * size) });
}
