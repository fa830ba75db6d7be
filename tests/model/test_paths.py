import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasstream.model.beams import beam_lengths_cm, fan_beams, parallel_beams
from tasstream.model.grid import Grid
from tasstream.model.paths import path_matrix

GRID = Grid((3, 4), (0.0, 4.0), (0.0, 3.0))


def lengths(beam, grid=GRID):
    return path_matrix(grid, np.array([beam], dtype=float)).toarray().reshape(grid.shape)


def test_the_matrix_matches_that_of_the_isttok_tokamak(shared):
    folder = shared / "data" / "isttok"
    chords = np.loadtxt(folder / "cameras.csv", delimiter=",", skiprows=1, usecols=range(1, 6))
    paths = path_matrix(Grid((15, 15), (-100, 100), (-100, 100)), chords[:, :4])
    ours = paths.toarray().reshape(-1, 15, 15)[:, ::-1] * chords[:, 4, None, None]
    np.testing.assert_allclose(ours, np.load(folder / "projections.npy"), rtol=1e-6, atol=1e-7)


def test_row_0_is_the_lowest_y_and_column_0_the_lowest_x():
    np.testing.assert_allclose(lengths([-1, 0.5, 2, 0.5]), [[1, 1, 0, 0], [0] * 4, [0] * 4])


def test_a_beam_on_a_grid_line_is_shared_between_its_sides():
    np.testing.assert_allclose(lengths([-1, 1, 5, 1]), [[0.5] * 4, [0.5] * 4, [0] * 4])
    np.testing.assert_allclose(lengths([3, 9, 3, -9]), [[0, 0, 0.5, 0.5]] * 3)


def test_rounding_does_not_push_a_beam_off_its_grid_line():
    grid = Grid((10, 10), (0.0, 1.0), (0.0, 1.0))
    for y in (0.3, 0.1 + 0.2, 0.7 - 0.4):
        np.testing.assert_allclose(lengths([-1, y, 2, 0.3], grid).sum(axis=1)[2:4], 0.5)


@pytest.mark.parametrize(("y", "row"), [(0, 0), (3, 2)])
def test_a_beam_along_the_edge_counts_in_full(y, row):
    expected = np.zeros(GRID.shape)
    expected[row] = 1
    np.testing.assert_allclose(lengths([-1, y, 5, y]), expected)


def test_a_beam_through_corners_touches_no_neighbour():
    paths = path_matrix(GRID, np.array([[-1.0, -1, 5, 5]]))
    assert paths.nnz == 3
    np.testing.assert_allclose(paths.toarray().reshape(3, 4), np.sqrt(2) * np.eye(3, 4))


@pytest.mark.parametrize("beam", [[-1, 1, 1, -1], [-3, 1, -1, 1], [0, 4, 4, 4], [-2, 1.5, 0, 1.5]])
def test_a_beam_that_misses_or_only_touches_has_no_length(beam):
    assert not lengths(beam).any()


def test_a_beam_absorbs_only_between_its_ends():
    np.testing.assert_allclose(lengths([0.25, 1.5, 2.5, 1.5])[1], [0.75, 1, 0.5, 0])
    np.testing.assert_allclose(lengths([1.1, 1.1, 1.4, 1.5])[1], [0, 0.5, 0, 0])


@given(st.lists(st.floats(-4, 6), min_size=4, max_size=4))
def test_lengths_agree_with_dense_sampling_and_ignore_the_direction(beam):
    grid = Grid((5, 7), (-1.03, 3.11), (0.27, 2.19))
    share = (np.arange(20_000) + 0.5) / 20_000
    x, y = (beam[i] + share * (beam[i + 2] - beam[i]) for i in (0, 1))
    counts = np.histogram2d(y, x, grid.shape, [grid.y_cm, grid.x_cm])[0]
    step = beam_lengths_cm(np.array([beam]))[0] / 20_000
    np.testing.assert_allclose(lengths(beam, grid), counts * step, atol=2 * step + 1e-6)
    np.testing.assert_allclose(lengths(beam[2:] + beam[:2], grid), lengths(beam, grid), atol=1e-9)


def test_a_circular_region_keeps_only_the_chord_within_it():
    grid = Grid((200, 200), (0.0, 10.0), (-5.0, 5.0), radius_cm=4.0)
    assert grid.region.sum() * 0.05**2 == pytest.approx(np.pi * 16, rel=2e-3)
    chord = lengths([-1, 2.01, 11, 2.01], grid)
    assert chord.sum() == pytest.approx(2 * np.sqrt(16 - 2.01**2), abs=0.1)
    assert not chord[~grid.region].any()


def test_parallel_views_run_from_right_to_left_as_the_light_sees_them():
    beams = parallel_beams(GRID, [0, 90], 2, spacing_cm=1, length_cm=10)
    expected = [[-3, 1, 7, 1], [-3, 2, 7, 2], [2.5, -3.5, 2.5, 6.5], [1.5, -3.5, 1.5, 6.5]]
    np.testing.assert_allclose(beams, expected)


@pytest.mark.parametrize("angle", [0, 30, 45, 90, 135, 200])
def test_a_default_parallel_view_sweeps_the_whole_area(angle):
    beams = parallel_beams(GRID, [angle], 400)
    spacing = np.hypot(*(beams[1, :2] - beams[0, :2]))
    assert path_matrix(GRID, beams).sum() * spacing == pytest.approx(12, rel=1e-3)


def test_a_fan_starts_at_one_point_and_ends_on_its_circle():
    beams = fan_beams(GRID, [90], 3, distance_cm=10, opening_deg=30)
    np.testing.assert_allclose(beams[:, :2], [[2, -8.5]] * 3)
    np.testing.assert_allclose(np.hypot(*(beams[:, 2:] - GRID.middle_cm).T), 10)
    step = beams[:, 2:] - beams[:, :2]
    np.testing.assert_allclose(np.degrees(np.arctan2(step[:, 1], step[:, 0])), [80, 90, 100])
