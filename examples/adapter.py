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


def made_up_areas() -> np.ndarray:
    """What the `two-line` preset reads from a flame with 1800 K and 12% water in its middle."""
    across = np.outer([1, 2**0.5, 1, 2**0.5], 1.25 * (np.arange(8) - 3.5)).reshape(32, 1)
    along = np.arange(-7, 7, 0.02) + 0.01
    reach = np.maximum(abs(across), abs(along)), (abs(across) + abs(along)) / 2**0.5
    inside = np.where(np.arange(32)[:, None] // 8 % 2, reach[1], reach[0]) < 5
    flame = np.exp(-(across**2 + along**2) / 10)
    kelvin, water = 800 + 1000 * flame, (0.04 + 0.08 * flame) * inside
    strengths = [
        at_1500 * (1500 / kelvin) ** 3.1 * np.exp(1.4388 * energy * (1 / 1500 - 1 / kelvin))
        for at_1500, energy in ((0.0147, 1045), (0.0160, 1793))
    ]
    return 0.02 * (strengths * water).sum(axis=-1)


def acquire() -> tuple[np.ndarray, np.ndarray]:
    """One scan's intensities and their baselines, each [features, beams, samples]."""
    time.sleep(0.01)
    areas = made_up_areas()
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
