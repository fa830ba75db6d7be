"""From a frame or a scan to its field. Each stage takes a value and returns one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol
from weakref import WeakKeyDictionary

from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.averaging import mean_of
from tasstream.pipeline.grouping import Group
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field, Frame, Measurement, Scan

if TYPE_CHECKING:
    from tasstream.scans.fitter import ScanFit
    from tasstream.solvers.reconstructor import Reconstructor

State = dict[str, NDArray[Any]]
_SCANS = "scans."  # starts the names of the scan stage's state in a snapshot


class ScanStage(Protocol):
    """Fits raw scans. In the service, `check` and `status_sections` are called on the event loop,
    while the solver's thread may be in any of the others.
    """

    newest: ScanFit | None  # the last scan's fit, which any thread may look at

    def check(self, scan: Scan) -> None:
        """Raises `MalformedMessage` for a scan that this instrument cannot have made."""

    def __call__(self, scan: Scan) -> Frame:
        """A new `run` starts afresh."""

    def status_sections(self) -> Message:
        """Keys of its own for the status."""

    def snapshot(self) -> State:
        """A copy of all that it carries from scan to scan."""

    def restore(self, state: State, run: str | None) -> None:
        """Go on from a snapshot, within `run`; an empty one starts afresh."""


class Pipeline:
    """One instrument's stages, in order. Use it from one thread at a time."""

    def __init__(self, reconstructor: Reconstructor, scans: ScanStage | None = None) -> None:
        self.instrument = reconstructor.instrument
        self.reconstructor = reconstructor
        self.scans = scans
        # The fits of scans that someone still holds, such as a recorder. Any thread may look.
        self.fits: WeakKeyDictionary[Scan, Frame] = WeakKeyDictionary()

    @classmethod
    def of(cls, instrument: Instrument) -> Pipeline:
        """The stages that the instrument calls for, compiled and ready."""
        from tasstream.solvers.reconstructor import Reconstructor

        if instrument.settings.scans is None:
            return cls(Reconstructor(instrument))
        from tasstream.scans.stage import FittingStage

        scans = FittingStage(instrument)
        scans.fitter.warm_up()
        return cls(Reconstructor(instrument), scans)

    def __call__(self, measurement: Measurement | Group) -> Field:
        return solve_frame(self.reconstructor, self.to_frame(measurement))

    @property
    def takes_batches(self) -> bool:
        """Whether `many` is quicker than single calls. A wrapper round the solver gets those."""
        return hasattr(type(self.reconstructor), "solves_many") and self.reconstructor.solves_many

    @property
    def runs_beside(self) -> bool:
        """Whether `many` spends most of its time in long calls that let other threads run."""
        return self.scans is None and self.takes_batches

    def many(self, measurements: Sequence[Measurement | Group]) -> Iterator[Field]:
        """The fields of measurements of one run, as single calls would give them.

        Those calls' work before the solver is done now, and the rest as the fields are asked for.
        """
        frames, solver = list(map(self.to_frame, measurements)), self.reconstructor
        if not self.takes_batches:
            return (solve_frame(solver, frame) for frame in frames)
        readings = [(f.absorbance, f.pressure_atm, f.absorbance_sd) for f in frames]
        return map(Field.of, frames, solver.solve_many(readings, frames[0].run))

    def to_frame(self, measurement: Measurement | Group) -> Frame:
        """The stages before the solver. Scans are fitted one by one, so a clipped one is seen."""
        if isinstance(measurement, Frame):
            return measurement
        if isinstance(measurement, Group):
            frames = [self.to_frame(member) for member in measurement.members]
            return mean_of(frames, self.instrument)
        if self.scans is None:
            raise UserError("these are raw scans; give the instrument file a [scans] table")
        frame = self.fits[measurement] = self.scans(measurement)
        return frame

    def status_sections(self) -> Message:
        return self.scans.status_sections() if self.scans else {}

    def reset(self) -> None:
        """Start cold at the next frame."""
        self.reconstructor.reset()
        if self.scans:
            self.scans.restore({}, None)

    def snapshot(self) -> State:
        state = self.scans.snapshot() if self.scans else {}
        return self.reconstructor.snapshot() | {_SCANS + name: state[name] for name in state}

    def restore(self, state: State, run: str | None) -> None:
        """Go on exactly as the pipeline of that snapshot would, within `run`."""
        self.reconstructor.restore(state, run)
        if self.scans:
            names = [name for name in state if name.startswith(_SCANS)]
            self.scans.restore({name.removeprefix(_SCANS): state[name] for name in names}, run)


def solve_frame(reconstructor: Reconstructor, frame: Frame) -> Field:
    # Only where there is one, since a subclass may have a `solve` that does not take it.
    sd = {} if frame.absorbance_sd is None else {"absorbance_sd": frame.absorbance_sd}
    result = reconstructor.solve(frame.absorbance, frame.pressure_atm, frame.run, **sd)
    return Field.of(frame, result)
