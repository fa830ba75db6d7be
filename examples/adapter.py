"""Turn an instrument's laser scans into frames for tasstream. It needs numpy, pyzmq and msgpack.

    python examples/adapter.py [ENDPOINT]
    tasstream serve two-line

Replace `acquire` with calls to your digitiser.
"""

import contextlib
import itertools
import sys
import time
import uuid

import msgpack
import numpy as np
import zmq

SCAN = np.linspace(-0.5, 0.5, 200)  # each sample's distance from the line's centre in cm⁻¹, rising


def acquire() -> tuple[np.ndarray, np.ndarray]:
    """One scan's intensities and their baselines, each [features, beams, samples].

    These are made up for the `two-line` preset: a plume at 1500 K with 10% water in its middle.
    """
    time.sleep(0.01)
    offsets_cm = np.outer([1, 2**0.5, 1, 2**0.5], 1.25 * (np.arange(8) - 3.5)).ravel()
    water_cm = 0.1 * np.sqrt(2 * np.pi) * 1.8 * np.exp(-0.5 * (offsets_cm / 1.8) ** 2)
    areas = np.outer([0.0147, 0.0160], water_cm)
    profile = np.exp(-0.5 * (SCAN / 0.04) ** 2) / (0.04 * np.sqrt(2 * np.pi))
    baseline = np.broadcast_to(1 + 0.4 * SCAN, (*areas.shape, len(SCAN)))
    noise = np.random.default_rng().normal(0, 1e-5, baseline.shape)
    return baseline * np.exp(-areas[..., None] * profile) + noise, baseline


def integrate(intensity: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """The area under −ln(I/I₀) in cm⁻¹, and NaN where too little light came through."""
    lit = intensity.min(axis=-1) > 0.01 * baseline.mean(axis=-1)
    with np.errstate(all="ignore"):
        areas = np.trapezoid(-np.log(intensity / baseline), SCAN)
    return np.where(lit, areas, np.nan)


def main(endpoint: str = "tcp://127.0.0.1:5555") -> None:
    run = uuid.uuid4().hex  # new at each start, since seq starts again
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind(endpoint)
        for seq in itertools.count():
            scans, t = acquire(), time.time()
            areas = integrate(*scans).astype("<f4")
            array = {"dtype": "<f4", "shape": areas.shape, "data": areas.tobytes()}
            frame = {"type": "frame", "v": 1, "run": run, "seq": seq, "t": t, "absorbance": array}
            socket.send(msgpack.packb(frame))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
