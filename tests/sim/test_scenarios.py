"""The example scenarios against the real stages, with no sockets and so no clock."""

from pathlib import Path

import pytest

from sim_device.files import load_simulator
from sim_device.verify.reports import as_text
from sim_device.verify.scoring import score
from sim_device.verify.trial import Trial
from tasstream.pipeline.stages import Pipeline
from tasstream.wire.intake import Intake

SCENARIOS = sorted((Path(__file__).parents[2] / "examples/scenarios").glob("*.toml"))


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_the_service_meets_the_examples_limits(path):
    playing = load_simulator(path, None)
    trial, pipeline = Trial(playing), Pipeline.of(playing.instrument)
    intake = Intake(playing.instrument.frame_shape)
    trial._judge(pipeline(intake.take([trial._greeter.tick().packets[0].data])), 0.0)
    while not playing.finished:
        tick = playing.tick()
        tick.sent_at = 0.0
        trial._note(tick)
        for packet in tick.packets:
            if frame := intake.take([packet.data]):
                trial._judge(pipeline(frame), 0.0)
    checks = [
        check for check in score(playing.scenario, trial._record) if check.name != "uncounted"
    ]
    assert len(checks) > 10 and all(c.passed for c in checks), as_text(playing.scenario, checks)
