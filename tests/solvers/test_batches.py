"""Several frames in one call, and the references that make such calls cheap."""

import copy
import dataclasses
from typing import NamedTuple

import numba
import numpy as np
import pytest

from tasstream import Reconstructor, load_instrument
from tasstream.jit.references import by_reference
from tasstream.model.reconstruction import Reconstruction
from tests.solvers.scenes import Stream


def assert_same(found, expected):
    for name in (part.name for part in dataclasses.fields(Reconstruction)):
        one, other = getattr(found, name), getattr(expected, name)
        if name == "calibration" and one:
            one, other = one.gain, other.gain
        is_array = isinstance(one, np.ndarray)
        assert one.tobytes() == other.tobytes() if is_array else one == other, name


@pytest.mark.parametrize("preset", ["paper", "two-line"])
@pytest.mark.parametrize("size", [1, 5, 16])
def test_a_batch_gives_the_fields_of_single_frames_through_any_fault(preset, size):
    instrument = load_instrument(preset).replace(ambient={"mole_fraction": 0.002})
    frames = [(frame, None, None) for frame in Stream(instrument, 150).frames]
    rng, beams = np.random.default_rng(0), np.arange(len(instrument.beams))
    faults = [
        lambda frame: (frame * 0, None, None),
        lambda frame: (frame.astype("f4"), 1.1, None),
        lambda frame: (frame.astype(">f4"), None, 0.02 * frame),
        lambda frame: (np.asfortranarray(frame, "f4"), None, None),
        lambda frame: (np.where(beams % 5 == 0, np.nan, frame), None, None),
        lambda frame: (frame * np.where(beams == 12, 0.1, 1), None, None),
        lambda frame: (rng.permutation(frame, axis=1), None, None),
    ]
    for start, fault in zip(range(20, 140, 17), faults, strict=False):
        frames[start : start + 3] = [fault(frame) for frame, _, _ in frames[start : start + 3]]
    alone, together = Reconstructor(instrument), Reconstructor(instrument)
    expected = [alone.solve(frame, pressure, "run", sd) for frame, pressure, sd in frames]
    found = []
    for start in range(0, len(frames), size):
        found += together.solve_many(frames[start : start + size], "run")
    assert {result.quality for result in found} == {"good", "degraded", "bad"}
    for pair in zip(found, expected, strict=True):
        assert_same(*pair)


def test_only_the_default_method_with_its_own_solve_takes_batches(paper):
    class Counting(Reconstructor):
        def solve(self, *frame):
            return super().solve(*frame)

    assert Reconstructor(paper).solves_many
    assert not Counting(paper).solves_many
    assert not Reconstructor(paper.replace(solver={"warm_start": False})).solves_many


def test_a_snapshot_of_hotter_gas_than_the_table_holds_is_safe_to_restore(paper, stream):
    solver, narrow = Reconstructor(paper), paper.replace(solver={"temperature_K": [900, 1500]})
    stream.solve(solver)
    (other := Reconstructor(narrow)).restore(solver.snapshot())
    assert np.array_equal(other.snapshot()["fields"], solver.snapshot()["fields"])
    field = other.solve(stream.frames[-2])
    assert np.all((field.temperature >= 899) & (field.temperature <= 1501))


class Inner(NamedTuple):
    gain: float
    count: int
    flags: np.ndarray


class Outer(NamedTuple):
    is_on: bool
    inner: Inner
    values: np.ndarray


def test_a_kernel_reads_and_writes_through_a_reference_and_a_copy_has_its_own_arrays():
    @numba.njit
    def scale(outer):
        for row in range(outer.inner.count):
            if outer.is_on and outer.inner.flags[row]:
                outer.values[row, 1, 2] *= outer.inner.gain

    fields = Outer(True, Inner(-2.5, 3, np.array([1, 0, 1, 1], bool)), np.ones((4, 2, 3), "f4"))
    reference = by_reference(fields)
    other = copy.deepcopy(reference)
    scale(reference)
    scale(other)
    assert fields.values[:, 1, 2].tolist() == [-2.5, 1, -2.5, 1]
    assert np.count_nonzero(fields.values != 1) == 2
    assert np.array_equal(other.values, fields.values)
    with pytest.raises(AttributeError, match="cannot be replaced"):
        reference.values = np.ones(3)
    with pytest.raises(TypeError, match="by reference"):
        by_reference(fields._replace(values=fields.values[:, :, ::2]))
