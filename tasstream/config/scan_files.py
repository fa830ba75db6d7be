"""Reading the files that a `[scans]` table names."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.containers import explaining, open_arrays
from tasstream.formats.line_lists import Line, read_list
from tasstream.formats.scan_arrays import Shape, find_scans, find_traces
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.partition import molecule_number, species_name
from tasstream.model.settings.scans import (
    Reference,
    ScanSettings,
    SpectralLine,
    StoredArray,
    typical_shape,
)
from tasstream.model.spectroscopy import C2_CM_K, REFERENCE_K

_GHZ_PER_WAVENUMBER = 29.9792458
_TO_WAVENUMBERS: dict[str, Callable[[Floats], Floats]] = {
    "cm-1": lambda values: values,
    "nm": lambda values: 1e7 / values,
    "um": lambda values: 1e4 / values,
    "GHz": lambda values: values / _GHZ_PER_WAVENUMBER,
    "THz": lambda values: 1e3 * values / _GHZ_PER_WAVENUMBER,
}
_KEPT_LINES = 250  # of the absorber, around each feature; a fifth as many of each other species
_KELVINS = np.array([296.0, 700.0, 1500.0, 2500.0])[:, None]
_REFERENCE_FRAMES = 4096  # that are averaged, at the most
_DRIFT_FRAMES = 64  # of those, the ones kept to show the laser's drift
_BLOCK_VALUES = 2**22


def read_scan_files(
    instrument: Instrument, settings: ScanSettings, beside: Callable[[str], Path]
) -> dict[str, Any]:
    """The `[scans]` table with each file's content in place of its name."""
    files = {"axis_file", "axis_unit", "etalon_file", "line_list", "reference_file"}
    table: dict[str, Any] = {key: value for key, value in settings if key not in files}
    features = instrument.lines.features
    if settings.axis_file is not None:
        with np.errstate(all="ignore"):
            axis = _read_traces(beside(settings.axis_file), "axis", features)
            axis = _TO_WAVENUMBERS[settings.axis_unit](axis)
        table["axis"] = StoredArray.of(np.where(np.isfinite(axis), axis, np.nan))
    if settings.etalon_file is not None:
        trace = _read_traces(beside(settings.etalon_file), "etalon", features)
        table["etalon"] = StoredArray.of(trace)
    sweeps, samples = (table["axis"] or table["etalon"]).shape
    shape = sweeps, len(instrument.beams), samples
    if math.prod(shape) > limits.MAX_SCAN_VALUES:
        raise UserError(
            f"[scans]: a frame of {list(shape)} features, beams and samples is over the limit of "
            f"{limits.MAX_SCAN_VALUES} values; keep only the samples around the features"
        )
    if settings.line_list is not None:
        table["lines"] = _read_lines(beside(settings.line_list), instrument, settings)
    if settings.reference_file is not None:
        table["reference"] = _read_reference(beside(settings.reference_file), shape, features)
    return table


def _read_traces(path: Path, role: str, features: tuple[str, ...]) -> Floats:
    with open_arrays(path) as arrays, explaining(path):
        traces = find_traces(arrays, role, features)
        narrow = any(array.dtype == np.float32 and array.size > 1 for array in arrays.values())
    return _smoothed(traces) if narrow and role == "axis" else traces


def _smoothed(axis: Floats) -> Floats:
    """float32 rounds wavenumbers to steps that can be as large as those between samples."""
    from scipy.signal import savgol_filter

    smooth = savgol_filter(np.nan_to_num(axis), 21, 2)
    return np.where(np.abs(smooth - axis) <= np.spacing(axis.astype(np.float32)), smooth, axis)


def _read_reference(path: Path, shape: Shape, features: tuple[str, ...]) -> Reference:
    with open_arrays(path) as arrays, explaining(path), np.errstate(all="ignore"):
        scans = find_scans(arrays, shape, features, role="reference")
        count, step = min(scans.count, _REFERENCE_FRAMES), max(1, _BLOCK_VALUES // math.prod(shape))
        sums, counts, by_frame = np.zeros(shape), np.zeros((*shape[:2], 1)), []
        for start in range(0, count, step):
            block = scans.read(start, min(count, start + step)).astype(np.float64)
            finite = np.isfinite(block)
            # Samples that are missing throughout, as with the laser off, spoil no scan.
            whole = (finite | ~finite.any(axis=(0, 2), keepdims=True)).all(axis=3, keepdims=True)
            block = np.where(whole, block, 0)
            sums += block.sum(axis=0)
            counts += whole.sum(axis=0)
            by_frame.extend(block.sum(axis=2) / whole.sum(axis=2))
        kept = max(1, min(_DRIFT_FRAMES, 2**18 // (shape[0] * shape[2])))
        return Reference(
            by_beam=StoredArray.of(sums / counts, "<f4"),
            by_frame=StoredArray.of(by_frame[:: math.ceil(count / kept)], "<f4"),
        )


def _read_lines(path: Path, instrument: Instrument, settings: ScanSettings) -> list[SpectralLine]:
    """The lines that matter near the features, of every species in the list."""
    species, pressure_atm = instrument.lines.species, instrument.pressure_atm
    own = molecule_number(species)
    near = settings.half_window(pressure_atm) * (3 if settings.etalon_file else 1.3)
    reach = near + 3 + 2 * pressure_atm
    centres = {line.feature: line.wavenumber for line in instrument.lines.transitions}.values()
    by_molecule: dict[int, list[Line]] = {}
    for line in read_list(path, [(centre - reach, centre + reach) for centre in centres]):
        if line.lower_energy < 3e4 and 1e-59 < line.strength < 1e-15 and line.wavenumber > 0:
            by_molecule.setdefault(line.molecule or own, []).append(line)
    if own not in by_molecule:
        held = ", ".join(filter(None, map(species_name, by_molecule)))
        raise UserError(
            f"{path}: no {species} line lies near the features{f', only {held}' * bool(held)}; "
            "give a line_list of that species which covers their wavenumbers"
        )
    kept = []
    for molecule, lines in by_molecule.items():
        if name := species if molecule == own else species_name(molecule):
            most = _KEPT_LINES if molecule == own else _KEPT_LINES // 5
            chosen = {i for centre in centres for i in _strongest(lines, centre, near)[:most]}
            kept += [_with_shape(name, lines[i]) for i in sorted(chosen)]
    return kept


def _strongest(lines: list[Line], centre: float, near: float) -> list[int]:
    """The lines in order of how much they show near `centre`, at any temperature."""
    wavenumber, strength, energy = np.array([line[2:5] for line in lines]).T
    apart = np.abs(wavenumber - centre)
    boltzmann = np.exp(-C2_CM_K * energy.clip(0) * (1 / _KELVINS - 1 / REFERENCE_K))
    heights = strength * boltzmann / (1 + (10 * (apart - near).clip(0)) ** 2) / (0.1 + apart)
    weight = (heights / heights.max(axis=1, keepdims=True)).max(axis=0)
    return [int(i) for i in np.argsort(-weight) if weight[i] > 1e-7]


def _with_shape(species: str, line: Line) -> SpectralLine:
    """What the list lacks is typical: its widths, or a lower energy, which is then a low one."""
    air, own, exponent, shift = typical_shape(species)
    return SpectralLine(
        species,
        line.isotopologue,
        line.wavenumber,
        line.strength,
        line.lower_energy if line.lower_energy >= 0 else 500.0,
        line.air_width if line.air_width > 0 else air,
        line.self_width if line.self_width > 0 else own,
        exponent if math.isnan(line.width_exponent) else line.width_exponent,
        shift if math.isnan(line.air_shift) else line.air_shift,
    )
