import importlib
import json
import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def test_the_manuals_system_that_is_not_spectroscopy_prints_what_it_shows(capsys):
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_experiment_writes_its_rows_and_pictures(benchmark_module, monkeypatch, tmp_path):
    script, rows = benchmark_module("paper"), tmp_path / "new" / "rows.json"
    monkeypatch.setattr(script, "GRID", 10)
    arguments = ["--quick", "--json", str(rows), "--pictures", str(tmp_path)]
    monkeypatch.setattr("sys.argv", ["paper.py", *arguments])
    script.main()

    found = json.loads(rows.read_text())
    assert [(row["phantom"], row["grid"], row["algorithm"]) for row in found] == [
        (phantom, 10, algorithm)
        for phantom in ("flat", "gaussians")
        for algorithm in ("dpa", "sup-dpa", "nf")
    ]
    for row in found:
        assert set(row) == {"phantom", "grid", "algorithm", "seconds", "error_T", "error_X"}
        assert 0 < row["error_T"] < 0.2
    assert len(list(tmp_path.glob("paper-*.png"))) == 3


def test_the_experiment_refuses_a_bad_path_at_once(benchmark_module, monkeypatch, tmp_path, capsys):
    arguments = ["--json", str(tmp_path), "--pictures", str(tmp_path)]
    monkeypatch.setattr("sys.argv", ["paper.py", *arguments])
    with pytest.raises(SystemExit, match="2"):
        benchmark_module("paper").main()
    assert f"cannot write {tmp_path}" in capsys.readouterr().err


def test_the_fit_that_follows_each_peer_is_within_a_percent_everywhere(benchmark_module, paper):
    instrument = paper.replace(pressure_atm=6.0)
    temperature = np.linspace(300, 3000, 1600)
    fraction = np.random.default_rng(0).uniform(0.01, 0.2, 1600)
    a = 6 * instrument.lines.strengths(temperature) * fraction
    found = benchmark_module("peer_methods").PixelFit(instrument)(a.astype("f4"))
    np.testing.assert_allclose(np.reshape(found, (2, -1)), [temperature, fraction], rtol=1e-2)
