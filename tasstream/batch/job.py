"""Reconstructing a file into a result, from its start or from where an earlier try stopped."""

import contextlib
import json
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import cast

from tasstream.analysis.monitor import Monitor
from tasstream.batch.engines import Batch, Engine
from tasstream.batch.warm_up import WarmUp
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.averaging import mean_of
from tasstream.pipeline.grouping import grouped
from tasstream.storage import hdf5, result
from tasstream.storage.calibration import write_calibration
from tasstream.storage.hdf5 import Columns
from tasstream.storage.notes import append_notes, read_notes
from tasstream.storage.outputs import check_hdf5_name, check_output, write_failure
from tasstream.storage.series import Series
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Frame


class Job:
    """Making one only checks. `done` counts the fields that are safely in the result."""

    def __init__(
        self,
        series: Series,
        rows: range,
        instrument: Instrument,
        engine: Engine,
        output: Path,
        *,
        overwrite: bool = False,
        average: int = 1,
    ) -> None:
        self._series, self._rows, self._instrument = series, rows, instrument
        self._engine, self._output = engine, output
        self._monitor = Monitor(instrument)
        self._settings = {"first_frame": rows.start, **engine.settings}
        self._average = average
        if average > 1:
            self._settings["average"] = average
        self._checksum = 0
        check_hdf5_name(output)
        earlier = None if overwrite else _unfinished_result(output)
        self._replace = overwrite or earlier is not None
        check_output(output, overwrite=self._replace, inputs=series.files)
        self.done = 0 if earlier is None else len(earlier)
        if earlier is not None and self.done:
            self._check_same_job(earlier)

    def run(self, progress: Callable[[int], object] = lambda done: None) -> None:
        frames = self._series.frames(self._rows)
        if self._average > 1:
            frames = (
                mean_of(cast(Sequence[Frame], group.members), self._instrument)
                for group in grouped(frames, self._average)
            )
        before = WarmUp(self._instrument, self._engine.looks_back)
        state = self._catch_up(frames, before) if self.done else self._begin()
        with (
            contextlib.closing(hdf5.Writer(self._output)) as writer,
            contextlib.closing(self._engine.solve(frames, before, state)) as batches,
        ):
            for batch in batches:
                self._write(writer, batch)
                progress(self.done)
            notes = read_notes(self._series.files)
            with self._writing(), writer.transaction() as file:
                append_notes(file, notes)
                result.finish(file)

    def qualities(self) -> Counter[str]:
        """How many of the result's fields are good, degraded and bad."""
        counts = Counter(good=0, degraded=0, bad=0)
        for block in Stored(self._output).blocks(["quality"], range(self.done)):
            counts.update(block["quality"])
        return counts

    def _begin(self) -> Columns:
        settings = {"input": self._series.path.name, **self._settings}
        result.create_result(self._output, self._instrument, settings, overwrite=self._replace)
        return {}

    def _catch_up(self, frames: Iterator[Frame], before: WarmUp) -> Columns:
        """Pass the frames that are solved already, making sure that they are the same ones."""
        checkpoint = result.read_checkpoint(self._output)
        for frame in islice(frames, self.done):
            self._checksum = _checksum([frame], self._checksum)
            before.extend([frame])
        if self._checksum != checkpoint.checksum:
            raise self._other_job("other frames")
        self._monitor.restore(checkpoint.monitor)
        return checkpoint.solver

    def _write(self, writer: hdf5.Writer, batch: Batch) -> None:
        updates = [self._monitor.update(field) for field in batch.fields]
        self._checksum = _checksum(batch.frames, self._checksum)
        checkpoint = result.Checkpoint(self._checksum, self._monitor.snapshot(), batch.state)
        with self._writing(), writer.transaction() as file:
            result.append_fields(file, batch.fields, updates)
            if learnt := next((f.calibration for f in batch.fields[::-1] if f.calibration), None):
                write_calibration(file, learnt)
            result.save_checkpoint(file, checkpoint)
            for name, value in batch.attributes.items():
                file.attrs.modify(name, value)
        self.done += len(batch.fields)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UserError(
                f"{write_failure(self._output, error)}. It holds the first {self.done} fields, "
                "and the same command resumes it"
            ) from None

    def _check_same_job(self, earlier: Stored) -> None:
        attributes = earlier.attributes
        settings = json.loads(attributes["settings"])
        del settings["input"]
        if attributes["software"] != hdf5.SOFTWARE:
            raise self._other_job(attributes["software"])
        if attributes["instrument"] != self._instrument.to_json():
            raise self._other_job("another instrument")
        if settings["first_frame"] != self._rows.start:
            raise self._other_job("another --start-s")
        if (average := settings.get("average", 1)) != self._average:
            raise self._other_job(f"--average {average}")
        if settings != self._settings:
            raise self._other_job(f"other options for Dask ({json.dumps(settings)})")

    def _other_job(self, begun_with: str) -> UserError:
        return UserError(
            f"{self._output} is an unfinished result, begun with {begun_with}; resume it with the "
            "command that began it, choose another name, or give --overwrite to start again"
        )


def _unfinished_result(path: Path) -> Stored | None:
    with contextlib.suppress(UserError):
        if path.is_file() and (stored := Stored(path)).kind == "result":
            return None if stored.attributes["complete"] else stored
    return None


def _checksum(frames: Iterable[Frame], value: int) -> int:
    for frame in frames:
        head = struct.pack("<qdd", frame.seq, frame.t, frame.pressure_atm or 0) + frame.run.encode()
        value = zlib.crc32(frame.absorbance.tobytes(), zlib.crc32(head, value))
        if frame.absorbance_sd is not None:
            value = zlib.crc32(frame.absorbance_sd.tobytes(), value)
    return value
