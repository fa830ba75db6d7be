import contextlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from sim_device.files import fields, load_simulator
from sim_device.verify.trial import Trial
from tasstream.errors import UserError
from tests.imports.samples import save_mat73
from tests.sim.bench import SMALL

EXAMPLES = Path(__file__).parents[2] / "examples" / "scenarios"
X_CM, Y_CM = SMALL.grid.centres_cm()
INNER = np.s_[..., 4:-4, 4:-4]
PROFILE = "r,T,X\n0,2000,0.2\n2.5,1500,0.15\n10,500,0.05\n"


def slope(x_cm, y_cm):
    """Fields that interpolation keeps exactly, and that show any flip or transposition."""
    return np.array([1200 + 80 * x_cm + 30 * y_cm, 0.1 + 0.004 * x_cm - 0.008 * y_cm])


CFD = slope(*np.meshgrid(np.linspace(-4.5, 4.5, 10), np.linspace(-4.75, 4.75, 20)))


def truth_of(file):
    return np.array(load_simulator(None, "two-line", phantom=str(file)).tick().moment.truth())


def with_table(folder, table):
    file = folder / "trial.toml"
    file.write_text(f'instrument = "two-line"\nphantom = "mine"\n[flames.mine]\n{table}')
    return load_simulator(file, None)


def save(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, *arrays.values())
    elif path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("both.npy", {"both": CFD}),
        ("fortran.npy", {"both": np.asfortranarray(CFD[None].astype(">f8"))}),
        ("named.npz", {"T": CFD[0], "X": CFD[1]}),
        ("cfd.h5", {"out/Temperature": CFD[0], "out/X_H2O": CFD[1], "mesh/x": CFD[0]}),
        ("units.h5", {"T (K)": CFD[0], "H2O (%)": 100 * CFD[1]}),
    ],
)
def test_a_users_fields_are_laid_over_the_grid(tmp_path, name, arrays):
    found = truth_of(save(tmp_path / name, **arrays))
    np.testing.assert_allclose(found[INNER], slope(X_CM, Y_CM)[INNER], rtol=1e-5)


def test_a_scenario_gives_two_files_their_extent_and_axes(tmp_path):
    save(tmp_path / "t.npy", t=CFD[0].T)
    save(tmp_path / "x.h5", water=CFD[1].T)
    table = 'file = "t.npy"\nmole_fraction_file = "x.h5"\nmole_fraction = "water"\naxes = "xy"\n'
    playing = with_table(tmp_path, table + "x_cm = [-10, 10]\ny_cm = [5, -5]")
    found = np.array(playing.tick().moment.truth())
    np.testing.assert_allclose(found[INNER], slope(X_CM / 2, -Y_CM)[INNER], rtol=1e-5)


def test_a_series_plays_at_its_own_rate_and_goes_round(tmp_path):
    temperature = np.ones((2, 3, 3)) * [[[1000]], [[2000]]]
    save(tmp_path / "les.h5", temperature=temperature, mole_fraction=temperature / 1e4)
    playing = with_table(tmp_path, 'file = "les.h5"\nrate = 50')
    means = [playing.tick().moment.truth()[0].mean() for _ in range(5)]
    assert means == pytest.approx([1000, 1500, 2000, 1500, 1000])


@pytest.mark.parametrize("times", [{"t": [5, 5.02, 5.06]}, {"time_ms": [0, 20, 60]}])
def test_a_series_plays_at_the_times_that_its_file_gives(tmp_path, times):
    hot = np.ones((3, 4, 4)) * [[[1000]], [[2000]], [[1200]]]
    file = save(tmp_path / "les.npz", T=hot, X=hot / 1e4, x=np.arange(4), **times)
    playing = load_simulator(None, "two-line", phantom=str(file))
    means = [playing.tick().moment.truth()[0].mean() for _ in range(7)]
    assert means == pytest.approx([1000, 1500, 2000, 1800, 1600, 1400, 1200], rel=0.03)
    save(file, T=hot, X=hot / 1e4, t=[0, 2, 1])
    with pytest.raises(UserError, match="times must rise"):
        load_simulator(None, "two-line", phantom=str(file))


def test_a_v73_mat_file_has_its_axes_in_the_order_stored(tmp_path, caplog):
    save_mat73(tmp_path / "les.mat", {"T": CFD[0].T, "X": CFD[1].T})
    plain = save(tmp_path / "les.h5", T=CFD[0], X=CFD[1])
    np.testing.assert_array_equal(truth_of(tmp_path / "les.mat"), truth_of(plain))
    assert "axes reversed" in caplog.text


def test_holes_in_a_mesh_take_the_nearest_value(tmp_path):
    holed = np.ones((2, 8, 8)) * [[[1000]], [[0.1]]]
    holed[:, :3, :3] = np.nan
    found = truth_of(save(tmp_path / "holed.npy", both=holed))
    assert (found[0].min(), found[1].min()) == pytest.approx((1000, 0.1))


@pytest.mark.parametrize(
    ("name", "arrays", "words"),
    [
        ("one.npy", {"t": CFD[0]}, "name a mole_fraction_file"),
        ("swapped.npy", {"both": CFD[::-1]}, "before the mole fractions"),
        ("objects.npy", {"both": CFD.astype(object)}, "plain numbers"),
        ("percent.npz", {"T": CFD[0], "X": 100 * CFD[1]}, "not in percent"),
        ("celsius.npz", {"T (C)": CFD[0], "X": CFD[1]}, "unit 'C' is not known"),
        ("mass.npz", {"T": CFD[0], "Y_H2O": CFD[1]}, "no one array is 'mole_fraction'"),
        ("grids.h5", {"T": CFD[0], "X": CFD[1, 1:]}, "on one grid"),
        ("points.h5", {"T": CFD[0, 0], "X": CFD[1, 0]}, "regular grid"),
        ("two.h5", {"a/T": CFD[0], "b/T": CFD[0], "X": CFD[1]}, "no one array is 'temperature'"),
        ("empty.h5", {"T": CFD[0] * np.nan, "X": CFD[1]}, "all NaN"),
    ],
)
def test_unfit_fields_are_refused_with_the_mend(tmp_path, name, arrays, words):
    with pytest.raises(UserError, match=words):
        truth_of(save(tmp_path / name, **arrays))


def test_fields_past_the_limit_are_refused_unread(tmp_path):
    with h5py.File(tmp_path / "vast.h5", "w") as file:
        for name in "TX":
            file.create_dataset(name, (10**6, 1000, 1000), "f4", chunks=(1, 100, 100))
    with pytest.raises(UserError, match=f"limit of {fields.MAX_VALUES}"):
        truth_of(tmp_path / "vast.h5")


@pytest.mark.parametrize(
    "data",
    [
        PROFILE.encode(),
        "Radius (mm);Temp [K];H2O (%)\r\n100;500;5\r\n25,0;1500;15\r\n0;2000;20".encode("utf-16"),
        b"0 2000 0.2\n2.5 1500 0.15\n10 500 0.05\n",
        b"r,T,X\n-2.5,1400,0.14\n0,2000,0.2\n2.5,1600,0.16\n10,500,0.05\n",
    ],
    ids=["clean", "spreadsheet", "no header", "both sides"],
)
def test_a_radial_profile_makes_a_round_flame(tmp_path, data):
    (tmp_path / "profile.csv").write_bytes(data)
    expected = np.interp(np.hypot(X_CM, Y_CM), [0, 2.5, 10], [2000, 1500, 500])
    found = truth_of(tmp_path / "profile.csv")
    np.testing.assert_allclose(found, [expected, expected / 1e4], rtol=3e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r,T,X\n0,2000,0.2\n0.05,500,0.05\n", r"as in 'r \(m\)'"),
        ("r,T,X\n0,2000,0.2\n0,1900,0.2\n5,500,0.05\n", "radius of its own"),
        ("r,T\n0,2000\n5,500\n", "no column 'mole_fraction'"),
        ("r,T,X\n0,1700,0.2\n5,20,0.05\n", "give them in K"),
    ],
)
def test_an_unfit_profile_is_refused_with_the_mend(tmp_path, text, words):
    (tmp_path / "profile.csv").write_text(text)
    with pytest.raises(UserError, match=words):
        truth_of(tmp_path / "profile.csv")


def test_a_key_that_would_do_nothing_is_refused(tmp_path):
    (tmp_path / "profile.csv").write_text(PROFILE)
    with pytest.raises(UserError, match="'axes' does not apply"):
        with_table(tmp_path, 'file = "profile.csv"\naxes = "xy"')


def test_options_override_a_scenario_whose_paths_are_its_own(tmp_path):
    (tmp_path / "profile.csv").write_text(PROFILE)
    file = tmp_path / "cell.toml"
    file.write_text('instrument = "paper"\nphantom = "profile.csv"\nrate = 7\nseed = 3', "utf-16")
    playing = load_simulator(file, "fan", rate=20, seed=None)
    scenario = playing.scenario
    assert (playing.instrument.name, scenario.name) == ("fan", "cell")
    assert (playing.phantom, scenario.rate, scenario.seed) == ("profile.csv", 20, 3)


def test_a_mistake_in_a_scenario_names_the_file_and_the_entry(tmp_path):
    file = tmp_path / "cell.toml"
    file.write_text('[[fault]]\nkind = "dead"\n[[fault]]\nkind = "gain"\nfactr = 2')
    with pytest.raises(UserError, match=r"cell.toml: fault\[2\].*did you mean 'factor'"):
        load_simulator(file, "paper")


def test_the_example_scenarios_are_fit_to_verify():
    trials = [Trial(load_simulator(file, None)) for file in EXAMPLES.glob("*.toml")]
    assert len(trials) >= 2


@pytest.mark.parametrize("name", ["flame.npy", "flame.npz", "flame.csv", "cell.toml"])
def test_a_damaged_file_plays_or_is_refused_and_never_crashes(tmp_path, name):
    file, rng = tmp_path / name, np.random.default_rng(1)
    save(tmp_path / "flame.npy", both=CFD[:, :3, :3])
    save(tmp_path / "flame.npz", T=CFD[0, :3, :3], X=CFD[1, :3, :3])
    (tmp_path / "flame.csv").write_text(PROFILE)
    (tmp_path / "cell.toml").write_text((EXAMPLES / "smoke.toml").read_text())
    whole, played = np.frombuffer(file.read_bytes(), np.uint8), 0
    for _ in range(60):
        damaged = whole[: rng.choice([len(whole)] * 5 + [rng.integers(len(whole))])].copy()
        damaged[rng.integers(len(whole)) :][:1] = rng.choice([rng.integers(256), *b"19"])
        file.write_bytes(damaged.tobytes())
        scenario, phantom = (file, None) if name == "cell.toml" else (None, str(file))
        with contextlib.suppress(UserError):
            tick = load_simulator(scenario, "two-line", phantom=phantom).tick()
            assert np.isfinite(tick.absorbance).all()
            played += 1
    assert 0 < played < 60
