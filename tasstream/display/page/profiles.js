// Values with their error bars: along each beam, and against the radius of a round flame.

import { THEME } from "./colours.js";
import { extent, significant } from "./numbers.js";
import { SteadyRange } from "./range.js";

class ErrorBarChart {
  #range = new SteadyRange();
  #of = "";

  offered({ field, geometry }) {
    return Boolean(field?.[`${this.key}_mole_fraction`]) && !geometry.mapless;
  }

  /** Rule the sheet, and return the points as [value, low, high]; nothing if there is none to draw. */
  begin(sheet, { field, quantity }, xRange, axes) {
    if (!sheet.begin()) return null;
    if (field.quality === "bad") return sheet.note("A bad field: not a measurement");
    const name = `${this.key}_${quantity.key}`;
    const points = Array.from(field[name] ?? [], (value, i) => [0, -1, 1].map((side) => value + quantity.offset + side * (field[`${name}_sd`]?.[i] || 0)));
    if (this.#of !== (this.#of = name + quantity.offset)) this.#range.forget();
    const [low, high] = extent(points.map(([value]) => value));
    const [lowest, highest] = extent(points.flat());
    const reach = 0.5 * (high - low) + 0.1 * Math.abs(high - quantity.offset); // one wide bar must not flatten the rest
    this.#range.follow([Math.max(lowest, low - reach), Math.min(highest, high + reach)]);
    sheet.fill();
    [sheet.xRange, sheet.yRange] = [xRange, this.#range.limits];
    const [yFactor, yLabel] = quantity.axis(quantity.symbol, sheet.yRange[1]);
    sheet.axes({ ...axes, yLabel, yFactor, yLabelAt: 3.9, grid: true });
    return points;
  }
}

export class PathChart extends ErrorBarChart {
  key = "path";
  title = "Paths";
  tip = "The average along each beam";

  draw(sheet, scene) {
    const beams = scene.field.path_mole_fraction.length;
    const points = this.begin(sheet, scene, [-1, beams], { xLabel: "beam", whole: true });
    if (points) sheet.clipped(() => {
      sheet.stroke(THEME.muted, sheet.hair, (path) => points.forEach(([, low, high], beam) => {
        path.moveTo(sheet.x(beam), sheet.y(low));
        path.lineTo(sheet.x(beam), sheet.y(high));
      }));
      sheet.dots(points.map(([value]) => value), THEME.accent);
    });
    return "path averages";
  }
}

export class RadialChart extends ErrorBarChart {
  key = "radial";
  title = "Radial";
  tip = "The profile about the flame’s axis";

  draw(sheet, scene) {
    const { radius_cm: radii, axis_cm: axis } = scene.field;
    const points = this.begin(sheet, scene, [0, radii?.at(-1) || 1], { xLabel: "radius (cm)" });
    if (points && radii) sheet.clipped(() => {
      const edge = (side) => points.map((point, i) => [sheet.x(radii[i]), sheet.y(point[side])]);
      const trace = (places) => (path) => places.forEach((place) => path.lineTo(...place));
      sheet.shade(`${THEME.accent}40`, trace([...edge(1), ...edge(2).reverse()]));
      sheet.stroke(THEME.accent, 2 * sheet.hair, trace(edge(0)));
    });
    return axis ? `axis at ${Array.from(axis, (cm) => significant(Math.round(100 * cm) / 100)).join(", ")} cm` : "";
  }
}
