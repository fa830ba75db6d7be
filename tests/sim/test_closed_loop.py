import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import PATIENCE_S

EXAMPLE = Path(__file__).parents[2] / "examples" / "closed_loop.py"


def outcome(*flags):
    """The exit status, the final temperature, and the burner's last setting."""
    line = [sys.executable, EXAMPLE, *flags]
    done = subprocess.run(line, stdout=subprocess.PIPE, text=True, timeout=2 * PATIENCE_S)
    heat, kelvin = re.search(r"(\S+)\n\w+: (\d+) K", done.stdout).groups()
    return done.returncode, int(kelvin), float(heat)


def test_the_loop_holds_the_true_temperature_through_the_draught():
    status, kelvin, heat = outcome("--target", "1700")
    assert (status, kelvin) == (0, pytest.approx(1700, rel=0.01))
    true_core_K = 296 + (1800 - 296) * 0.8 * heat
    assert true_core_K == pytest.approx(1700, rel=0.04)


def test_with_the_loop_open_the_draught_wins():
    assert outcome("--gain", "0") == (1, pytest.approx(296 + (1800 - 296) * 0.8, rel=0.04), 1)
