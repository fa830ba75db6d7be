"""Raw scans of 32 beams × 2 features × 400 samples. Exits with 1 where a target is missed.

fitter   time and error beside SciPy's Voigt fit with neighbouring lines, on the same scans
service  delivery and latency of `tasstream serve` at 1,000 scans a second
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import typer
from reporting import print_table
from scipy.optimize import least_squares
from scipy.special import voigt_profile
from service import Load
from threadpoolctl import threadpool_limits

from sim_device.scenario import Scenario
from sim_device.simulator import Simulator
from tasstream import ScanFitter
from tasstream.scans.lineshapes import DOPPLER, line_strengths
from tasstream.wire.codec import decode_scan, unpack
from tasstream.wire.messages import Scan
from tests.scans.rigs import AXIS, DARK, PRESET, flame_off, referenced, shoot
from tests.support import serve

app = typer.Typer(help=__doc__, add_completion=False)
DETECTORS = {"line_error": 0.1}
LEAST_RATIO, LEAST_ANSWERED = 1000, 99.9


class VoigtFit:
    """What a careful lab writes: the list's lines, by least squares on one scan at a time.

    It seeks the area, a temperature that sets the neighbours' strengths and the Doppler widths,
    one factor on all collisional widths, the laser's shift, and a parabola as the baseline.
    """

    KELVINS = np.geomspace(250, 3500, 200)

    def __init__(self, feature, reference):
        self.wavenumber, self.ramp = AXIS[feature, DARK:], np.linspace(-1, 1, AXIS.shape[1] - DARK)
        self.centre = float(PRESET.lines.features[feature])
        lines = [ln for ln in PRESET.settings.scans.lines if abs(ln.wavenumber - self.centre) < 2]
        own = {line.wavenumber for line in PRESET.lines.transitions}
        strengths = line_strengths(lines, self.KELVINS)
        self.shares = strengths / (strengths @ [line.wavenumber in own for line in lines])[:, None]
        columns = np.array([line[2:] for line in lines]).T[..., None]
        position, _, _, air, own_width, self.exponent, shift = columns
        self.position, self.width = position + 0.9 * shift, 0.9 * air + 0.1 * own_width
        self.reference = self.light(reference[feature])

    @staticmethod
    def light(scans):
        return scans[..., DARK:] - scans[..., :DARK].mean(axis=-1, keepdims=True)

    def model(self, area, kilokelvin, widening, shift, *baseline):
        kelvin = np.clip(1000 * kilokelvin, 260, 3400)
        node, part = divmod(np.interp(kelvin, self.KELVINS, np.arange(200)), 1)
        shares = (1 - part) * self.shares[int(node)] + part * self.shares[int(node) + 1]
        shapes = voigt_profile(
            self.wavenumber + shift - self.position,
            DOPPLER * self.centre * np.sqrt(kelvin / 18.01),
            abs(widening) * self.width * (296 / kelvin) ** self.exponent,
        )
        return area * shares @ shapes + np.polyval(baseline, self.ramp)

    def __call__(self, scan, beam):
        weights = self.reference[beam] / self.reference[beam].mean()
        measured = -np.log(self.light(scan) / self.reference[beam])
        floor = np.median(measured)
        shift = self.centre - 0.012 - self.wavenumber[measured.argmax()]
        start = [0.1 * (measured.max() - floor), 1.4, 1.0, np.clip(shift, -0.05, 0.05), 0, 0, floor]
        fit = least_squares(lambda p: (self.model(*p) - measured) * weights, start, method="lm")
        return fit.x[0]


def error_percent(found, truth):
    return 100 * np.sqrt(((found - truth) ** 2).sum((0, 2)) / (truth**2).sum((0, 2)))


@app.command()
def fitter(frames: int = 16, laps: int = 200):
    """SciPy fits each frame once, and the fitter `laps` times, its learning included."""
    reference, shot = (
        flame_off(frames=80, detectors=DETECTORS),
        shoot(PRESET, frames, detectors=DETECTORS),
    )
    count, rows = shot.truth.size, []
    with threadpool_limits(1):
        fits = [VoigtFit(feature, reference.mean(axis=0)) for feature in range(2)]
        start = time.perf_counter()
        theirs = [
            [
                [fit(scan, beam) for beam, scan in enumerate(sweep)]
                for fit, sweep in zip(fits, frame, strict=True)
            ]
            for frame in shot.scans
        ]
        their_s, their_error = (
            (time.perf_counter() - start) / count,
            error_percent(theirs, shot.truth),
        )
        rows.append(("SciPy, Voigt with neighbours and a reference", their_s, their_error))
        for name, instrument in ("with", referenced(PRESET, reference)), ("without", PRESET):
            ours = ScanFitter(instrument)
            ours.warm_up()
            start = time.perf_counter()
            found = [ours.fit(scans).absorbance for _ in range(laps) for scans in shot.scans]
            seconds = (time.perf_counter() - start) / count / laps
            error = error_percent(np.array(found[:frames]), shot.truth)
            rows.append((f"tasstream, {name} a reference", seconds, error))
    print_table(
        f"{count:,} scans of 400 samples",
        ["fitter", "µs a scan", "times as fast", "error of 7185.60 / 7444.36, %"],
        [
            (name, f"{1e6 * s:,.1f}", f"{their_s / s:,.0f}", f"{error[0]:.2f} / {error[1]:.2f}")
            for name, s, error in rows
        ],
    )
    _, seconds, error = rows[1]
    raise typer.Exit(int(their_s / seconds < LEAST_RATIO or (error > their_error).any()))


class ScanLoad(Load):
    def send(self):
        scan = self.frames[self.sent % len(self.frames)]
        self.served.sender.send(Scan("load", self.sent, time.time(), scan))
        self.sent += 1


@app.command()
def service(rate: float = 1000, seconds: float = 10):
    """The scans are made beforehand, and played forward and back so that the flame never jumps."""
    scenario = Scenario.parse({"scans": True, "noise": 0, "phantom": "gaussians"}, "benchmark")
    simulator = Simulator(PRESET, scenario)
    ticks = [simulator.tick() for _ in range(300)]
    ticks += ticks[::-1]
    scans = [decode_scan(unpack(tick.packets[0].data)).intensity for tick in ticks]
    truths = [np.array(tick.moment.truth()) for tick in ticks]
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, flags in ("no", ()), ("yes", ("--record", Path(folder) / "scans.h5")):
            with serve("scans", *flags) as served:
                load = ScanLoad(served, scans, truths)
                load.in_step(150)
                rows[name] = load.at_rate(rate, seconds)
    keys = ["frames", "answered, %", "p50, ms", "p99, ms", "T, %", "X, %", "CPU, µs"]
    print_table(
        f"{rate:,.0f} scans a second",
        ["recorded", *keys],
        [
            (name, *(f"{row[key]:,.1f}".removesuffix(".0") for key in keys))
            for name, row in rows.items()
        ],
    )
    raise typer.Exit(int(rows["no"]["answered, %"] < LEAST_ANSWERED))


if __name__ == "__main__":
    app()
