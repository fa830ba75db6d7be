"""The newest raw scan of a beam, with its fit, for the page's Scan chart."""

import asyncio
import math
from typing import Any

import numpy as np
from aiohttp import web

from tasstream.display.encoding import dump
from tasstream.model.arrays import Floats
from tasstream.pipeline.stages import Pipeline

_MOST_POINTS = 2000  # of a curve; a longer scan is thinned


class ScanViewer:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    def routes(self, prefix: str) -> list[web.RouteDef]:
        return [web.get(f"{prefix}/api/scan", self._scan)]

    def report(self) -> dict[str, Any]:
        return {"scans": True}

    async def _scan(self, request: web.Request) -> web.Response:
        instrument, stage = self._pipeline.instrument, self._pipeline.scans
        features, beams = instrument.frame_shape
        beam, feature = _index(request, "beam", beams), _index(request, "feature", features)
        if (fit := stage.newest if stage else None) is None:
            raise web.HTTPNotFound(text="No scan has come yet")
        view = await asyncio.to_thread(fit.view, beam, feature)
        curves = ("wavenumber", "measured", "fitted", "residual", "raw")
        answer = {
            "beams": beams,
            "features": instrument.lines.features,
            "area": view.area,
            "area_sd": view.area_sd,
            "reason": view.reason,
            "samples": len(view.raw),
            "fitted_samples": [int(sample) for sample in view.fitted_samples],
            **{name: _thinned(getattr(view, name)) for name in curves},
        }
        return web.Response(body=dump(answer), content_type="application/json")


def _index(request: web.Request, name: str, count: int) -> int:
    text = request.query.get(name, "0")
    if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) < count):
        raise web.HTTPBadRequest(text=f"Give a {name} from 0 to {count - 1}")
    return int(text)


def _thinned(values: Floats) -> list[float]:
    return list(np.asarray(values)[:: max(1, math.ceil(len(values) / _MOST_POINTS))].tolist())
