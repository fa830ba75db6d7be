"""Rigs that are not tomography of temperature and mole fraction together."""

from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Method
from tasstream.solvers.rigs.path_averages import PathAverager
from tasstream.solvers.rigs.traverse import Traverse

__all__ = ["PathAverager", "Traverse", "choose_method"]


def choose_method(instrument: Instrument) -> Method | None:
    """The method for that kind of instrument, or None for the tomographic ones."""
    if instrument.kind == "axial":
        from tasstream.solvers.rigs.axial import Axial

        return Axial(instrument)
    if instrument.kind == "known-temperature":
        from tasstream.solvers.rigs.known_temperature import KnownTemperature

        return KnownTemperature(instrument)
    if instrument.kind == "line-of-sight":
        from tasstream.solvers.rigs.line_of_sight import LineOfSight

        return LineOfSight(instrument)
    return None
