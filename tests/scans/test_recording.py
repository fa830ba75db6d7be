"""A recorder beside a service takes the service's fits, and keeps every scan's raw counts."""

import math

import h5py
import numpy as np
import pytest

from tasstream import ScanFitter
from tasstream.pipeline.stages import Pipeline
from tasstream.service.recording import Recorder
from tasstream.wire.messages import Scan
from tests.scans.rigs import PRESET, shoot


@pytest.fixture(scope="module")
def counts():
    return shoot(frames=4).scans


def scans_of(counts, number):
    return [Scan("a", seq, float(seq), counts[seq % len(counts)]) for seq in range(number)]


def recorded(path):
    with h5py.File(path) as file:
        reasons = file["reasons"].asstr()[()].tolist() if "reasons" in file else []
        return file["intensity"][()], file["absorbance"][()], reasons


def test_scans_wait_for_the_services_fits_and_are_not_fitted_twice(tmp_path, counts, monkeypatch):
    pipeline, recorder = Pipeline.of(PRESET), Recorder(tmp_path / "a.h5", PRESET)
    monkeypatch.setattr("tasstream.service.recording._FIT_S", math.inf)
    recorder.fits, scans = pipeline.fits, scans_of(counts, 6)
    recorder._writer.start()
    for scan in scans:
        recorder.frame_received(scan)
    fits = [pipeline.to_frame(scan) for scan in scans[:2]]
    recorder._write_waiting(True)
    assert recorder.frames == 2
    fits += [pipeline.to_frame(scan) for scan in scans[2:]]
    monkeypatch.delattr(ScanFitter, "fit")
    recorder._write_waiting(True)
    recorder._writer.close()
    assert np.array_equal(recorded(tmp_path / "a.h5")[1], [fit.absorbance for fit in fits])
    del scans, scan
    assert not pipeline.fits


def test_scans_that_the_service_never_fits_are_recorded_all_the_same(tmp_path, counts, monkeypatch):
    recorder = Recorder(tmp_path / "a.h5", PRESET)
    recorder.fits = {}
    recorder._writer.start()
    for scan in scans_of(counts, 25):
        recorder.frame_received(scan)
    monkeypatch.setattr("tasstream.service.recording._FIT_S", 0.0)
    recorder._write_waiting(True)
    recorder._writer.close()
    raw, absorbance, reasons = recorded(tmp_path / "a.h5")
    assert np.array_equal(raw[20:24], counts)
    assert np.isfinite(absorbance).all(axis=(1, 2)).tolist() == [True] * 20 + [False] * 5
    assert "`tasstream fit` gives its absorbances" in reasons[-1]


def test_a_fit_that_fails_loses_no_counts(tmp_path, counts, monkeypatch, caplog):
    monkeypatch.setattr(ScanFitter, "fit", lambda *_: 1 / 0)
    with Recorder(tmp_path / "a.h5", PRESET) as recorder:
        for scan in scans_of(counts, 4):
            recorder.frame_received(scan)
    raw, absorbance, reasons = recorded(tmp_path / "a.h5")
    assert np.array_equal(raw, counts) and np.isnan(absorbance).all()
    assert reasons == ["the scan could not be fitted"] * 4
    assert caplog.text.count("could not be fitted") == 1
