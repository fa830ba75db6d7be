// Where a field's pixels lie.

import { MOLE_FRACTION, QUANTITIES } from "./quantities.js";

export class Geometry {
  /** Without a layout, as from a service that sends none, distances are in pixels. */
  constructor([rows, columns], layout) {
    Object.assign(this, { rows, columns, layout, unit: layout ? "cm" : "pixels" });
    this.mapless = layout?.kind === "line-of-sight"; // then a field is one row, with a "pixel" for each beam
    this.xRange = layout?.x_cm ?? [0, columns];
    this.yRange = layout?.y_cm ?? [0, rows];
    this.width = this.xRange[1] - this.xRange[0];
    this.height = this.yRange[1] - this.yRange[0];
    this.beams = layout?.beams ?? [];
    this.zones = Object.entries(layout?.zones ?? {});
    this.probes = Object.entries(layout?.probes ?? {})
      .map(([name, { x_cm, y_cm }]) => ({ name, pixel: this.pixelAt(x_cm, y_cm) }))
      .filter(({ pixel }) => pixel !== null);
    if (this.mapless) this.probes = Array.from({ length: columns }, (_, pixel) => ({ name: `Beam ${pixel}`, pixel }));
    this.species = (layout?.species ?? "").replace(/\d/g, (digit) => "₀₁₂₃₄₅₆₇₈₉"[digit]);
    this.quantities = layout?.known_temperature ? [MOLE_FRACTION] : QUANTITIES; // those that are measured
    this.solid = layout?.solid ?? []; // runs of solid pixels, as [first, count]
    this.key = JSON.stringify([rows, columns, this.xRange, this.yRange, this.probes, this.quantities.length]);
  }

  /** The index into a flattened field, or null off the grid. Row 0 is the lowest y. */
  pixelAt(x, y) {
    const cell = (value, [low, high], cells) =>
      value >= low && value <= high ? Math.min(cells - 1, Math.floor(((value - low) * cells) / (high - low))) : NaN;
    const pixel = cell(y, this.yRange, this.rows) * this.columns + cell(x, this.xRange, this.columns);
    return Number.isNaN(pixel) ? null : pixel;
  }

  centreOf(pixel) {
    return [
      this.xRange[0] + (((pixel % this.columns) + 0.5) * this.width) / this.columns,
      this.yRange[0] + ((Math.floor(pixel / this.columns) + 0.5) * this.height) / this.rows,
    ];
  }

  /** The number of the beam that passes nearest a point, if one passes within `reach`. */
  beamNear(x, y, reach) {
    const distances = this.beams.map(([x0, y0, x1, y1]) => {
      const [dx, dy] = [x1 - x0, y1 - y0];
      const along = Math.min(1, Math.max(0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy) || 0));
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    });
    const least = Math.min(...distances);
    return least <= reach ? distances.indexOf(least) : null;
  }
}
