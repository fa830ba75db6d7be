"""A survey as a statistics file, in HDF5 or for MATLAB."""

import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tasstream.analysis.gathering import QUANTITIES, Oscillation, Profile, named_arrays
from tasstream.analysis.moments import Moments
from tasstream.analysis.spectra import Spectrum
from tasstream.formats.text import printable
from tasstream.report.survey import Survey
from tasstream.storage import hdf5

Tree = dict[str, Any]  # arrays by name, and trees as groups

_UNITS = {"_count": "1", "_missing": "1", "_deg": "degree", "_hz": "Hz", "_cm": "cm"}


def write_hdf5(survey: Survey, path: Path) -> None:
    image = io.BytesIO()  # so that a full disk is an ordinary error
    grid = survey.result.grid
    with h5py.File(image, "w") as file:
        file.attrs.update(format_version=hdf5.FORMAT_VERSION, kind="statistics", **_facts(survey))
        hdf5.add_axis(file, "y", grid.y_centres_cm, units="cm", long_name="y")
        hdf5.add_axis(file, "x", grid.x_centres_cm, units="cm", long_name="x")
        _store(file, _tree(survey))
        for name in survey.statistics.maps():
            for dimension, axis in zip(file[name].dims, "yx", strict=True):
                dimension.attach_scale(file[axis])
    path.write_bytes(image.getbuffer())


def write_mat(survey: Survey, path: Path) -> None:
    from tasstream.storage.exports.matlab import save_mat

    grid = survey.result.grid
    axes = {"x_cm": grid.x_centres_cm, "y_cm": grid.y_centres_cm}
    save_mat(_facts(survey) | axes | _tree(survey), path)


def _facts(survey: Survey) -> dict[str, Any]:
    result = survey.result
    counts = asdict(survey.statistics.coverage)
    del counts["gaps"]
    first_s, last_s = result.span_s
    return {
        "software": hdf5.SOFTWARE,
        "source": printable(result.path.name),
        **({"instrument": result.instrument.to_json()} if result.instrument else {}),
        "settings": json.dumps(asdict(survey.request)),
        "origin_t": result.origin_t,
        "first_s": first_s,
        "last_s": last_s,
        **counts,
        "cautions": "\n".join(survey.cautions()),
    }


def _tree(survey: Survey) -> Tree:
    statistics = survey.statistics
    paths = {f"path_{name}": getattr(statistics, f"path_{name}") for name in QUANTITIES}
    gaps = statistics.coverage.gaps
    tree: Tree = {
        **statistics.maps(),
        **named_arrays({name: moments for name, moments in paths.items() if moments}),
        "gaps": {
            "run": hdf5.texts([gap["run"] for gap in gaps]),
            **{name: np.array([gap[name] for gap in gaps], "i8") for name in ("first_seq", "lost")},
        },
    }
    for number, ((start, end), profile) in enumerate(survey.lines, 1):
        x_cm, y_cm = np.linspace(start, end, len(profile.position_cm)).T
        tree[f"line{number}"] = {"x_cm": x_cm, "y_cm": y_cm} | _profile("distance_cm", profile)
    if survey.radial:
        tree["radial"] = _profile("radius_cm", survey.radial)
    if spectra := _spectra(survey):
        tree["spectra"] = spectra
    if survey.oscillation:
        tree |= _oscillation(survey.oscillation)
    return tree


def _profile(position: str, profile: Profile) -> Tree:
    moments: dict[str, Moments] = {name: getattr(profile, name) for name in QUANTITIES}
    return {position: profile.position_cm, **named_arrays(moments)}


def _spectra(survey: Survey) -> Tree:
    """Row 0 is the mean over the flame, and the others are the probes."""
    rows = {name: [survey.overall_spectrum(name), *survey.spectra[name]] for name in QUANTITIES}
    if not (some := next((each for row in rows.values() for each in row if each), None)):
        return {}
    unknown = Spectrum(some.frequency_hz, np.full_like(some.density, np.nan), 0, np.nan, 1.0)
    tree: Tree = {
        "frequency_hz": some.frequency_hz,
        "place": hdf5.texts(["overall", *survey.probes]),
    }
    for name, row in rows.items():
        peaks = [spectrum and spectrum.peak for spectrum in row]
        tree |= {
            f"{name}_density": np.array([(spectrum or unknown).density for spectrum in row]),
            f"{name}_missing": np.array([(spectrum or unknown).missing for spectrum in row]),
            f"{name}_peak_hz": np.array([peak.frequency_hz if peak else np.nan for peak in peaks]),
            f"{name}_peak_amplitude": np.array([p.amplitude if p else np.nan for p in peaks]),
        }
    return tree


def _oscillation(oscillation: Oscillation) -> Tree:
    harmonics: Tree = {"frequency_hz": np.array(oscillation.frequency_hz)}
    for name, harmonic in oscillation.harmonics.items():
        harmonics |= {f"{name}_{part}": values for part, values in asdict(harmonic).items()}
    if not oscillation.phase_averages:
        return {"oscillation": harmonics}
    averages = {"phase_deg": oscillation.phase_deg, **named_arrays(oscillation.phase_averages)}
    return {"oscillation": harmonics, "phase_average": averages}


def _store(group: h5py.Group, tree: Tree) -> None:
    for name, item in tree.items():
        if isinstance(item, dict):
            _store(group.create_group(name), item)
            continue
        dataset = group.create_dataset(name, data=item)
        if units := _units(name):
            dataset.attrs["units"] = units


def _units(name: str) -> str | None:
    if ending := next(filter(name.endswith, _UNITS), None):
        return _UNITS[ending]
    if "temperature" in name:
        return "K2 Hz-1" if name.endswith("density") else "K"
    if "mole_fraction" in name:
        return "Hz-1" if name.endswith("density") else "1"
    return None
