import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.mixups import MIX_UPS, mixed_up_frames
from tasstream.config.instrument_file import load_instrument
from tasstream.inspection.sample import diagnose

UNTELLABLE = ("none", "nm for cm⁻¹")


@pytest.fixture(scope="module")
def fan():
    return load_instrument("fan")


def warnings(instrument, mix_up="none", spoil=lambda readings: readings):
    frames = mixed_up_frames(instrument, "gaussians", mix_up, aside=True)
    frames = [replace(frame, absorbance=spoil(frame.absorbance)) for frame in frames]
    return " ".join(diagnose(instrument, frames).warnings)


@pytest.mark.parametrize("preset", ["paper", "two-line", "fan"])
def test_sound_frames_get_no_warning_though_calibrations_scatter(preset):
    instrument = load_instrument(preset)
    gains = np.random.default_rng(0).normal(1, 0.01, len(instrument.beams))
    assert warnings(instrument, spoil=lambda readings: gains * readings) == ""


@pytest.mark.parametrize("mix_up", [name for name in MIX_UPS if name not in UNTELLABLE])
def test_a_mix_up_is_named(fan, mix_up):
    assert re.search(MIX_UPS[mix_up][1], warnings(fan, mix_up))


def test_a_transposed_frame_of_two_features_is_named():
    assert "look transposed" in warnings(load_instrument("two-line"), "frame transposed")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda b: np.where(np.arange(120) == 7, np.nan, b), "missing on beam 7"),
        (lambda b: np.where(np.arange(120) == 7, 0.01, b), "never change on beam 7"),
        (lambda b: b * np.array([[1], [1], [np.nan], [1]]), "feature '7444.36' has no readings"),
        (lambda b: b.astype("<f4").view(">f4"), "byte order"),
        (lambda b: b * 0, "nothing absorbs"),
        (lambda b: b * np.nan, "too few beams"),
        (lambda b: b / 1000, "too small"),
    ],
)
def test_unusable_readings_are_named(fan, spoil, words):
    assert words in warnings(fan, spoil=spoil)
