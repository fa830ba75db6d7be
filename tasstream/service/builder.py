"""Putting a service together: the one way for `serve`, `demo` and other programs."""

from __future__ import annotations

import contextlib
import gc
import sys
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import zmq
from threadpoolctl import threadpool_limits

from tasstream.model.instrument import Instrument
from tasstream.pipeline import averaging
from tasstream.pipeline.calibration import CalibrationStatus
from tasstream.pipeline.monitoring import LiveMonitor
from tasstream.pipeline.stages import Pipeline
from tasstream.service.plane import Plane
from tasstream.service.supervision import run_side_by_side, under_distinct_names
from tasstream.service.systemd import SystemdNotifier
from tasstream.transport.keys import Keys
from tasstream.transport.sockets import Sockets

if TYPE_CHECKING:
    from tasstream.service.recording import Recorder

# Entered before the planes run, and left once they have stopped. It adds its sinks to them.
Output = Callable[[Sequence[Plane]], contextlib.AbstractAsyncContextManager[object]]


@dataclass(frozen=True)
class RecordingPlan:
    path: Path
    overwrite: bool = False
    rotate_mb: float | None = None
    rotate_s: float | None = None
    keep_mb: float | None = None

    def recorder(self, instrument: Instrument) -> Recorder:
        """Checks the plan, and creates no file yet."""
        from tasstream.service.recording import Recorder  # h5py is slow to import

        return Recorder(
            self.path,
            instrument,
            overwrite=self.overwrite,
            rotate_mb=self.rotate_mb,
            rotate_s=self.rotate_s,
            keep_mb=self.keep_mb,
        )


@dataclass(frozen=True)
class PlanePlan:
    instrument: Instrument
    source: str
    publish: str
    recording: RecordingPlan | None = None
    max_age_s: float = 0.1
    source_peer: str = "instrument"
    average: int = 1  # frames co-added for each field


def build_service(
    plans: Sequence[PlanePlan],
    outputs: Sequence[Output] = (),
    *,
    keys: Keys | None = None,
    on_ready: Callable[[Sequence[Plane]], None] = lambda planes: None,
) -> Coroutine[Any, Any, None]:
    """A service, which runs until it is cancelled.

    The solvers load now, so call this outside the event loop, where Ctrl-C can end a compile.
    """
    named = under_distinct_names([plan.instrument for plan in plans])
    plans = [replace(plan, instrument=one) for plan, one in zip(plans, named, strict=True)]
    recorders = [p.recording.recorder(p.instrument) if p.recording else None for p in plans]
    with Sockets(keys) as trial, contextlib.ExitStack() as held:
        for plan in plans:  # so that a port that is taken is reported before a long compile
            held.enter_context(trial.bind(zmq.PUB, plan.publish))
    with threadpool_limits(1):
        pipelines = [Pipeline.of(plan.instrument) for plan in plans]
    for plan in plans:
        if plan.average > 1:
            averaging.warm_up(plan.instrument)

    async def serve() -> None:
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            sockets = stack.enter_context(Sockets(keys))
            planes = [_plane(*pair, sockets) for pair in zip(plans, pipelines, strict=True)]
            for output in outputs:
                await stack.enter_async_context(output(planes))
            for plane, recorder in zip(planes, recorders, strict=True):
                stack.push_async_callback(plane.stop_recording)
                if recorder:  # last to start, so that a refused start leaves no file behind
                    await plane.start_recording(recorder)
            gc.freeze()  # a full collection of the imported modules would stall the stream
            sys.setswitchinterval(0.0005)  # how long the loop may keep the solver waiting
            on_ready(planes)
            await run_side_by_side(planes)

    return serve()


def _plane(plan: PlanePlan, pipeline: Pipeline, sockets: Sockets) -> Plane:
    plane = Plane(
        pipeline,
        sockets,
        plan.source,
        plan.publish,
        monitor=LiveMonitor(plan.instrument),
        average=plan.average,
        max_age_s=plan.max_age_s,
        source_peer=plan.source_peer,
    )
    plane.add_sink(SystemdNotifier(plane))
    plane.add_sink(CalibrationStatus(plan.instrument))
    return plane
