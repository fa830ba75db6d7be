import numpy as np
import pytest

from sim_device.device import Pacer
from sim_device.optics import Optics, relative_error
from sim_device.phantoms import PERIODS_S, PHANTOMS
from tasstream.config.instrument_file import load_instrument
from tasstream.errors import UserError
from tests.sim.bench import SMALL, play, readings, simulator


def test_a_uniform_gas_reads_as_strength_times_fraction_times_length():
    optics = Optics(SMALL)
    gas = optics.sample(lambda u, v, t: (np.full_like(u, 1500), np.full_like(u, 0.1)))
    across = optics.absorbance(gas, pressure_atm=2)[:, 0]  # the first beam spans the 10 cm
    np.testing.assert_allclose(across, SMALL.lines.strengths(1500.0) * 0.1 * 10 * 2, rtol=1e-6)


def test_readings_come_from_a_finer_grid_than_the_solvers(paper):
    (tick,) = play(1, instrument=paper)
    coarse = Optics(paper, refine=1).absorbance(tick.moment.truth())
    assert 1e-3 < relative_error(coarse, tick.absorbance) < 0.05


@pytest.mark.parametrize("name", PHANTOMS)
def test_blended_frames_match_tracing_each_frame_anew(name):
    fan = load_instrument("fan")
    playing, optics = simulator(fan, phantom=name, rate=5000), Optics(fan)
    quick = 4 if name == "turbulent" else 1
    for index in (25, 6225, 17525, 31020):  # between key frames
        playing.index = index
        tick, fields = playing.tick(), optics.sample(PHANTOMS[name], index / 5000)
        assert relative_error(tick.absorbance, optics.absorbance(fields)) < 2e-3 * quick
        assert relative_error(tick.moment.truth()[0], optics.truth(fields)[0]) < 1e-3 * quick
        assert np.array_equal(np.isfinite(tick.moment.truth()[1]), fan.grid.region)


@pytest.mark.parametrize(("name", "period_s"), PERIODS_S.items())
def test_moving_flames_move_and_repeat_without_a_jump(name, period_s):
    optics = Optics(SMALL, refine=1)
    start, middle, end = (
        optics.sample(PHANTOMS[name], share * period_s)[0] for share in (0, 0.45, 0.99999)
    )
    assert relative_error(middle, start) > 0.05
    assert relative_error(end, start) < 1e-3


def test_one_burner_of_the_ring_fails_while_the_opposite_one_burns_on():
    u, v = np.array([0.56, -0.56]), np.zeros(2)
    lit, failed = (PHANTOMS["burners"](u, v, time_s)[0] for time_s in (1, 5))
    assert min(*lit, failed[1]) > 1850
    assert failed[0] < 850


def test_uniform_noise_is_the_papers_and_detector_noise_is_additive():
    clean = readings(play(1))
    shares = readings(play(200, noise=0.1)) / clean - 1
    assert 0.099 < np.abs(shares).max() < 0.10001
    assert shares.std() == pytest.approx(0.1 / np.sqrt(3), rel=0.02)
    added = readings(play(200, detector_noise=1e-3)) - clean
    assert added.std(axis=(0, 2)) == pytest.approx([1e-3, 1e-3], rel=0.05)


def test_a_seed_fixes_the_noise_and_the_faults():
    first, again, other = (
        readings(play(5, noise=0.02, seed=seed, fault=[{"kind": "missing"}])) for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(np.isnan(first), np.isnan(other))
    assert np.nanmax(np.abs(first / other - 1)) > 0.01


def test_a_fault_leaves_the_noise_of_other_readings_as_it_was():
    clean = readings(play(5, noise=0.02))
    faulty = readings(play(5, noise=0.02, fault=[{"kind": "missing"}]))
    np.testing.assert_array_equal(faulty[~np.isnan(faulty)], clean[~np.isnan(faulty)])


def test_steps_change_the_flame_on_time_whatever_their_order_in_the_file():
    steps = [{"at_s": 0.2, "phantom": "gaussians"}, {"at_s": 0.05, "heat": 0.5, "ramp_s": 0.1}]
    ticks = play(21, step=steps)
    rises = np.array([tick.moment.truth()[0].max() - 296 for tick in ticks])
    assert rises[[5, 10, 15, 19]] / rises[0] == pytest.approx([1, 0.75, 0.5, 0.5], abs=1e-3)
    assert [tick.phantom for tick in ticks[19:]] == ["flat", "gaussians"]


def test_the_burner_moves_in_cm_with_row_zero_at_the_lowest_y():
    (tick,) = play(1, step=[{"at_s": 0, "x_cm": 2, "y_cm": -1, "size": 0.5}])
    hot = tick.moment.truth()[0] > 1175  # half way up the flame's edge
    x, y = SMALL.grid.centres_cm()
    assert (x[hot].mean(), y[hot].mean()) == pytest.approx((2, -1), abs=0.01)
    assert hot.sum() * 0.25**2 == pytest.approx(np.pi * (0.62 * 5 * 0.5) ** 2, rel=0.05)


def test_an_unknown_phantom_in_a_late_step_is_refused_at_the_start():
    with pytest.raises(UserError, match="did you mean 'swirl'"):
        simulator(step=[{"at_s": 3600, "phantom": "swril"}])


def test_sleeps_that_overrun_add_up_to_no_drift():
    now = 0.0
    pacer = Pacer(5000, lambda: now)
    for beat in range(50_000):
        now += 0.3 if beat == 1000 else 5e-5  # one hiccup, and the work of each frame
        if wait_s := pacer.next_wait_s():
            now += wait_s + 3e-4
    assert now == pytest.approx(10, abs=5e-4)
    assert pacer.slips == 0


def test_a_long_stall_is_reported_and_not_made_up_with_a_flood(caplog):
    now = 0.0
    pacer = Pacer(100, lambda: now)
    now = 60.0
    assert [pacer.next_wait_s(), pacer.next_wait_s()] == pytest.approx([0, 0.01])
    assert pacer.slips == 1
    assert "fell a second behind" in caplog.text
