"""What an instrument's scans must look like."""

from collections.abc import Callable

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.model.settings.scans import ScanSettings
from tasstream.wire.codec import MalformedMessage
from tasstream.wire.messages import Scan


def scan_settings(instrument: Instrument) -> ScanSettings:
    """The instrument's `[scans]` table, with its files read."""
    settings = instrument.settings.scans
    if settings is None:
        raise UserError(
            f"instrument {instrument.name!r} has no [scans] table, so it cannot fit raw scans; "
            "add one with dark_samples, axis_file and line_list (see docs/scans.md)"
        )
    if settings.axis_file or settings.etalon_file or settings.line_list or settings.reference_file:
        raise UserError("[scans] names files that have not been read; use load_instrument")
    return settings


def scan_shape(instrument: Instrument) -> tuple[int, int, int]:
    """Sweeps, beams and samples."""
    settings = scan_settings(instrument)
    trace = settings.axis or settings.etalon
    assert trace is not None
    return trace.shape[0], len(instrument.beams), trace.shape[1]


def why_misshapen(shape: tuple[int, ...], wanted: tuple[int, int, int]) -> str:
    """The rest of a sentence about a scan that does not have the instrument's shape."""
    mend = "give real numbers"
    if sorted(shape) == sorted(wanted) and shape != wanted:
        mend = "its axes are in another order"
    elif shape[:2] == wanted[:2] and shape != wanted:
        mend = "the axis or etalon trace of [scans] must have as many samples as a scan"
    elif shape != wanted:
        mend = "check the beams, and that the axis has a row for each row of a scan"
    return (
        f"has shape {list(shape)}, and the instrument's scans are {list(wanted)}: "
        f"[features, beams, samples]; {mend}"
    )


def scan_check(instrument: Instrument | None) -> Callable[[Scan], None]:
    """A function that refuses a scan of the wrong shape.

    Without a `[scans]` table, scans must be like the first, and have the instrument's beams.
    """
    wanted = scan_shape(instrument) if instrument and instrument.settings.scans else None

    def check(scan: Scan) -> None:
        nonlocal wanted
        sweeps, beams, samples = shape = scan.intensity.shape
        expected = wanted or (sweeps, len(instrument.beams) if instrument else beams, samples)
        if shape != expected:
            raise MalformedMessage(f"'intensity' {why_misshapen(shape, expected)}")
        wanted = expected

    return check
