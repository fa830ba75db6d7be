"""Welch's spectra, against SciPy's and against signals that are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from tasstream.analysis.cadence import Cadence
from tasstream.analysis.spectra import RunningSpectra, welch

SEQ = np.arange(8192)
T = 1.7e9 + SEQ / 1000
NOISE = np.random.default_rng(0).normal(size=len(SEQ))


def tone(hz, amplitude=10, seconds=SEQ / 1000):
    return 1500 + amplitude * np.sin(2 * np.pi * hz * seconds)


@given(st.lists(st.integers(1, 2999), max_size=6, unique=True), st.sampled_from([64, 250, 1000]))
def test_the_spectrum_is_scipys_however_the_frames_are_cut_into_blocks(cuts, length):
    values = (tone(77) + NOISE)[:3000]
    spectra = RunningSpectra(Cadence.of(T, SEQ), 1, length)
    for rows in np.split(SEQ[:3000], sorted(cuts)):
        spectra.add(T[rows], rows, np.full(len(rows), "fire", object), values[rows, None])
    (found,) = spectra.result()
    frequency_hz, density = signal.welch(values, 1000, nperseg=length)
    assert_allclose(found.frequency_hz, frequency_hz, rtol=1e-6)
    assert_allclose(found.density, density, rtol=1e-5)


@pytest.mark.parametrize("hz", [7.3, 120.25, 431.7])
@pytest.mark.parametrize("lost", [0, 0.2])
def test_lost_frames_weaken_no_tone(hz, lost):
    kept = np.random.default_rng(1).random(len(SEQ)) >= lost
    found = welch(T[kept], SEQ[kept], (tone(hz) + NOISE)[kept])
    assert found.peak.frequency_hz == pytest.approx(hz, abs=0.03)
    assert found.peak.amplitude == pytest.approx(10, rel=0.02)
    assert found.density.sum() * found.frequency_hz[1] == pytest.approx(51, rel=0.02)
    assert found.missing == pytest.approx(lost, abs=0.02)


def test_no_peak_is_named_in_noise_or_with_too_much_missing():
    assert welch(T, SEQ, NOISE).peak is None
    assert welch(T, SEQ, NOISE.cumsum()).peak is None
    assert welch(T, SEQ, np.full(len(T), 1500.0)).peak is None
    chance = np.random.default_rng(1).random(len(SEQ))
    assert welch(T, SEQ, np.where(chance < 0.4, np.nan, tone(120))).peak is None
    assert welch(T, SEQ, np.where(chance < 0.6, np.nan, tone(120))) is None
    assert welch(T[:20], SEQ[:20], NOISE[:20]) is None
    assert welch(0 * T, SEQ, NOISE) is None


def test_short_runs_pauses_and_another_rate_do_not_smear_the_tone():
    seq = SEQ % 500
    seconds = SEQ // 500 * 3.3 + seq / np.where(SEQ < 1000, 800, 1000)
    found = welch(seconds, seq, tone(120, seconds=seconds), (SEQ // 500).astype(str).astype(object))
    paused = SEQ / 1000 + 0.0042 * (SEQ // 3000)
    for peak in found.peak, welch(paused, SEQ, tone(120, seconds=paused)).peak:
        assert (peak.frequency_hz, peak.amplitude) == pytest.approx((120, 10), rel=0.01)


def test_thinned_frames_are_not_taken_for_lost_ones():
    found = welch(T[::4], SEQ[::4], tone(50)[::4])
    assert found.missing < 1e-9 and found.frequency_hz[-1] == pytest.approx(125)
