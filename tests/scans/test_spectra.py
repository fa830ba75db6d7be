"""The simulator's spectral model."""

import contextlib
import io
import json

import numpy as np
import pytest

from sim_device.spectra import Absorber
from tasstream import UserError, load_instrument
from tasstream.model.partition import _hapi
from tests.scans.rigs import PRESET, fit_all, shoot

LINES = [line for line in PRESET.settings.scans.lines if line.wavenumber > 7400]


@pytest.fixture(scope="module")
def hapi(tmp_path_factory):
    """HAPI, with the preset's lines as its table "water"."""
    hapi, folder = _hapi(), tmp_path_factory.mktemp("hapi")
    records = [
        f" 11{line.wavenumber:12.6f}{line.strength:10.3E} 0.000E+00{f'{line.air_width:.4f}'[1:]}"
        f"{line.self_width:5.3f}{line.lower_energy:10.4f}{line.width_exponent:4.2f}"
        f"{line.air_shift:8.5f}{'':60}{'0' * 6}{'':13}{1:7.1f}{1:7.1f}\n"
        for line in LINES
    ]
    (folder / "water.data").write_text("".join(records))
    header = hapi.HITRAN_DEFAULT_HEADER | {"table_name": "water", "number_of_rows": len(records)}
    (folder / "water.header").write_text(json.dumps(header))
    with contextlib.redirect_stdout(io.StringIO()):
        hapi.db_begin(str(folder))
    return hapi


@pytest.mark.filterwarnings("ignore")  # HAPI leaves files open
@pytest.mark.parametrize(
    ("kelvin", "atm", "fraction"),
    [(296, 1, 0.01), (1800, 1, 0.15), (1000, 5, 0.1), (700, 0.1, 0.3)],
)
def test_spectra_agree_with_hapi(hapi, kelvin, atm, fraction):
    grid = np.linspace(7443.5, 7445.2, 600)
    with contextlib.redirect_stdout(io.StringIO()):
        _, theirs = hapi.absorptionCoefficient_Voigt(
            SourceTables="water",
            WavenumberGrid=grid,
            WavenumberWing=50,
            Environment={"T": kelvin, "p": atm},
            Diluent={"air": 1 - fraction, "self": fraction},
            HITRAN_units=False,
        )
    ours = atm * Absorber(LINES).coefficient(grid, kelvin, atm, fraction)
    np.testing.assert_allclose(ours, theirs, atol=2e-3 * theirs.max())


def test_faults_of_readings_reach_the_scans():
    faults = [{"kind": "dead", "beams": [3]}, {"kind": "gain", "beams": [4], "factor": 2}]
    shot, clean = shoot(frames=1, fault=faults), shoot(frames=1)
    (fit,) = fit_all(PRESET, shot)
    assert "on beam 3: the scan is dark" in fit.reasons[0]
    np.testing.assert_allclose(fit.absorbance[:, 4], 2 * clean.truth[0, :, 4], rtol=0.04)


def test_scans_need_a_scans_table():
    with pytest.raises(UserError, match="use the preset 'scans'"):
        shoot(load_instrument("two-line"))
