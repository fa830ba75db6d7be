"""How well the beams cover the region."""

from collections import Counter

import numpy as np
from scipy.ndimage import binary_erosion

from tasstream.inspection.report import Section, name_beams
from tasstream.model.arrays import Flags, Floats
from tasstream.model.beams import beam_lengths_cm
from tasstream.model.instrument import Instrument

_MOST_UNSEEN = 0.1  # of the region
_WIDEST_GAP_DEG = 75  # between the directions of beams; three even views leave 60°
_PARALLEL_DEG = 1.0
_LEAST_CROSSING_DEG = 10.0
_LEAST_CROSSED = 0.1  # of the beams


def directions_deg(beams: Floats) -> Floats:
    """From 0 up to 180, since light may run either way."""
    return np.degrees(np.arctan2(beams[:, 3] - beams[:, 1], beams[:, 2] - beams[:, 0])) % 180


def find_views(beams: Floats) -> list[range]:
    """Runs of three or more beams that are parallel, or that fan out from one point."""
    turn = np.abs((np.diff(directions_deg(beams)) + 90) % 180 - 90)
    moves = np.abs(np.diff(beams, axis=0)).reshape(-1, 2, 2).max(axis=2)
    kinds = np.select([moves[:, 0] < 1e-3, moves[:, 1] < 1e-3, turn < _PARALLEL_DEG], [1, 2, 3])
    views, start = [], 0
    for end in range(1, len(beams) + 1):
        if end == len(beams) or not kinds[end - 1] or kinds[end - 1] != kinds[start]:
            views += [range(start, end)] if end - start >= 3 else []
            start = end
    return views


def coverage(instrument: Instrument) -> Section:
    grid, inside = instrument.grid, instrument.inside_cm
    counts, gaps = instrument.crossings[grid.region], instrument.gaps_cm[grid.region]
    views = find_views(instrument.beams)
    hits = inside[inside > 0]
    facts = [
        f"{len(inside)} beams{f' in {len(views)} views' if len(views) > 1 else ''}; {len(hits)} "
        f"cross the region, for {hits.min():.3g} to {hits.max():.3g} cm",
        f"they cross {np.count_nonzero(counts)} of its {len(counts)} pixels, "
        f"{counts.mean():.1f} beams a pixel on average",
    ]
    if gaps.any():
        facts.append(f"no pixel is more than {gaps.max():.2g} cm from a beam")
    section = Section("Beam coverage", facts, _misplaced_beams(instrument))
    if instrument.kind in ("axial", "line-of-sight"):  # these need neither cover nor a second view
        return section
    far_cm = instrument.reach_cm
    if (unseen := np.mean(gaps > far_cm)) > _MOST_UNSEEN:
        section.warnings.append(
            f"{unseen:.0%} of the region lies over {far_cm:.2g} cm from every beam, so the field "
            "there is a guess. Fit the grid to the beams or give it a radius_cm, and check that "
            "both are in cm."
        )
    angles = np.sort(directions_deg(instrument.beams)[inside > 0])
    gap = np.diff(angles, append=angles[0] + 180).max()
    if _crossed_share(instrument) < _LEAST_CROSSED:
        section.warnings.append(
            "the beams make a single view: they do not cross, so nothing tells where along a beam "
            "the gas lies. Fields will be stripes, and a flame's peak far too cold. Add views from "
            'other directions or, for a round flame, set symmetry = "axial" under [grid].'
        )
    elif gap > _WIDEST_GAP_DEG:
        section.warnings.append(
            f"the beams' directions leave a gap of {gap:.0f}°, so hot spots will smear or show "
            "in wrong places. Use three or more views, spread over 180°."
        )
    return section


def _crossed_share(instrument: Instrument) -> float:
    """Of the beams in the region, those that another crosses well within it, at a useful angle."""
    beams = instrument.beams[instrument.inside_cm > 0]
    starts, steps = (
        beams[:, 0] + 1j * beams[:, 1],
        np.diff(beams[:, ::2] + 1j * beams[:, 1::2])[:, 0],
    )
    crossed = 0
    for start, step in zip(starts, steps, strict=True):
        # In this beam's own frame it runs from 0 to 1 along the real axis.
        first, along = (starts - start) / step, steps / step
        steep = np.abs(along.imag) > np.sin(np.radians(_LEAST_CROSSING_DEG)) * np.abs(along)
        theirs = -first.imag[steep] / along.imag[steep]
        ours = first.real[steep] + theirs * along.real[steep]
        points = start + step * ours[(np.abs(ours - 0.5) < 0.49) & (np.abs(theirs - 0.5) < 0.49)]
        crossed += bool(_well_inside(instrument, np.column_stack([points.real, points.imag])).any())
    return crossed / len(beams)


def _misplaced_beams(instrument: Instrument) -> list[str]:
    beams, warnings = instrument.beams, []
    if (missing := np.flatnonzero(instrument.inside_cm == 0)).size:
        long = np.median(beam_lengths_cm(beams)) > 5 * max(instrument.grid.extent_cm)
        mend = "Check their ends, or widen the grid."
        if long and len(missing) > len(beams) / 2:
            mend = "If they are in mm, head their columns 'x0 (mm)' and so on."
        warnings.append(
            f"the region is missed by {name_beams(missing)}, whose readings are not used. {mend}"
        )
    ending = _well_inside(instrument, beams[:, :2]) | _well_inside(instrument, beams[:, 2:])
    if instrument.lines.unit == "ppm m":  # a meter is carried about, and may be aimed twice alike
        return warnings
    if ending.any():
        warnings.append(
            f"an end of {name_beams(np.flatnonzero(ending))} lies inside the region. A beam "
            "absorbs only between its ends, so give the places of its emitter and detector."
        )
    ends = [tuple(sorted([(x0, y0), (x1, y1)])) for x0, y0, x1, y1 in beams.round(6).tolist()]
    times = Counter(ends)
    if same := [i for i, beam in enumerate(ends) if times[beam] > 1]:
        warnings.append(f"{name_beams(same)} repeat one another's paths. Was a row copied?")
    return warnings


def _well_inside(instrument: Instrument, points: Floats) -> Flags:
    """More than a pixel within the region's edge."""
    grid = instrument.grid
    offsets = np.abs(points - grid.middle_cm)
    within = np.all(offsets < np.array(grid.extent_cm) / 2 - grid.pixel_cm, axis=1)
    places = (points - (grid.x_cm[0], grid.y_cm[0])) / grid.pixel_cm
    columns, rows = places.clip(0, np.array(grid.shape[::-1]) - 1).astype(int).T
    inside: Flags = within & binary_erosion(grid.region, np.ones((3, 3)))[rows, columns]
    return inside
