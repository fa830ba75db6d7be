"""HITRAN's species and their partition sums Q(T), from HAPI."""

import contextlib
import io
import logging
import warnings
from bisect import bisect_left
from functools import cache
from typing import Any

import numpy as np

from tasstream.errors import UserError, suggest
from tasstream.model.arrays import Floats

log = logging.getLogger(__name__)


@cache
def _hapi() -> Any:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it prints a banner, and its source has bad escapes
        import hapi
    return hapi


def molecule_number(species: str) -> int:
    """HITRAN's number for a formula such as "H2O", in any letter case."""
    hapi = _hapi()
    numbers = {row[hapi.ISO_INDEX["mol_name"]]: key[0] for key, row in hapi.ISO.items()}
    if species in numbers:
        return int(numbers[species])
    for name, number in numbers.items():
        if name.lower() == species.lower():
            return int(number)
    raise UserError(f"{species!r:.40} is not a HITRAN species; {suggest(species, numbers)}")


@cache
def _log_table(species: str, isotopologue: int) -> tuple[Floats, Floats]:
    molecule = molecule_number(species)
    known: list[tuple[float, float]] = []
    for temperature in np.geomspace(100, 5000, 160):
        try:
            known.append((temperature, _hapi().partitionSum(molecule, isotopologue, temperature)))
        except Exception:  # HAPI raises the bare class past the end of a species' table
            break
    if len(known) < 2 or min(q for _, q in known) <= 0:
        raise UserError(f"HITRAN has no partition sum for isotopologue {isotopologue} of {species}")
    log_t, log_q = np.log(known).T
    far = np.log(1e5)  # past the table, the last power law goes on
    slope = (log_q[-1] - log_q[-2]) / (log_t[-1] - log_t[-2])
    return np.append(log_t, far), np.append(log_q, log_q[-1] + slope * (far - log_t[-1]))


def partition_sum(species: str, isotopologue: int, temperature_K: Floats | float) -> Floats:
    log_t, log_q = _log_table(species, isotopologue)
    return np.asarray(np.exp(np.interp(np.log(temperature_K), log_t, log_q)))


def global_isotopologue(number: int) -> tuple[int, int]:
    """The molecule, and the isotopologue within it, that HITRAN numbers so among all of them."""
    if (row := _hapi().ISO_ID.get(number)) is None:
        raise UserError(f"HITRAN has no isotopologue with the global number {number:.9g}")
    return int(row[0]), int(row[1])


@cache
def warn_if_extrapolated(species: str, isotopologue: int, highest_K: float) -> None:
    """Once, if HITRAN's table of partition sums ends below `highest_K`."""

    def is_tabled(temperature_K: float) -> bool:
        try:
            _hapi().partitionSum(molecule_number(species), isotopologue, temperature_K)
        except Exception:  # as in `_log_table`
            return False
        return True

    if not is_tabled(highest_K):
        end_K = bisect_left(range(1, int(highest_K) + 1), True, key=lambda t: not is_tabled(t))
        log.warning(
            "HITRAN's partition sums for isotopologue %d of %s end at %d K, and are extrapolated "
            "from there to %g K, where line strengths are doubtful; if no gas is that hot, end "
            "temperature_K under [solver] at %d",
            *(isotopologue, species, end_K, highest_K, end_K),
        )


def species_name(molecule: int) -> str | None:
    """The formula of HITRAN's molecule of that number, if there is one."""
    hapi = _hapi()
    row = hapi.ISO.get((molecule, 1))
    return None if row is None else str(row[hapi.ISO_INDEX["mol_name"]])


@cache
def molar_mass(species: str, isotopologue: int) -> float:
    """In g/mol; the main isotopologue's where HITRAN does not know this one."""
    hapi, molecule = _hapi(), molecule_number(species)
    row = hapi.ISO.get((molecule, isotopologue)) or hapi.ISO[molecule, 1]
    return float(row[hapi.ISO_INDEX["mass"]])
