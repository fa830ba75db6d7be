"""Hold a flame's temperature through a cold draught, by reading fields and turning the burner.

    python examples/closed_loop.py               # starts its own simulator and service
    python examples/closed_loop.py --gain 0      # the same draught with the loop open

It exits with status 1 if the temperature is not within 1% of the target at the end.
"""

import argparse
import contextlib
import socket
import statistics
import subprocess
import sys
from collections.abc import Iterator

from sim_device.control import Control
from tasstream import Client, Field

RATE = 50  # frames a second
DRAUGHT_AT_S, END_S = 2, 5


def core_temperature(field: Field) -> float:
    """The mean over the middle quarter of the width and of the height."""
    ny, nx = field.temperature.shape
    return float(field.temperature[3 * ny // 8 : 5 * ny // 8, 3 * nx // 8 : 5 * nx // 8].mean())


def hold(fields: Client, burner: Control, target_K: float, gain: float) -> float:
    """An integral controller. Returns the temperature over the last half second."""
    first = fields.next_field(timeout_s=120)  # a first start compiles the solver
    heat, last_s, draught = 1.0, 0.0, False
    closing: list[float] = []
    print("time/s  core/K  heat")
    while last_s < END_S:
        field = newest(fields)
        now_s, core_K = (field.seq - first.seq) / RATE, core_temperature(field)
        if now_s >= DRAUGHT_AT_S and not draught:
            draught = True
            burner.inject("cooling", share=0.2)
            print("        a draught takes 20% of the heat")
        if now_s >= END_S - 0.5:
            closing.append(core_K)
        if field.quality != "bad":  # never steer by a field that the service disowns
            heat += gain * min(0.2, now_s - last_s) * (target_K - core_K) / target_K
            heat = min(2.0, max(0.2, heat))
            burner.set(heat=heat)
        if int(4 * now_s) > int(4 * last_s):
            print(f"{now_s:6.2f}  {core_K:6.0f}  {heat:4.2f}")
        last_s = now_s
    return statistics.fmean(closing)


def newest(fields: Client) -> Field:
    """Skip fields that have queued up: acting on old ones makes a loop oscillate."""
    field = fields.next_field(timeout_s=10)
    with contextlib.suppress(TimeoutError):
        while True:
            field = fields.next_field(timeout_s=0)
    return field


@contextlib.contextmanager
def simulated_cell() -> Iterator[tuple[str, str]]:
    """A simulator and a service on free ports. Yields the endpoints of fields and control."""
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        frames, fields, control = (f"tcp://127.0.0.1:{p.getsockname()[1]}" for p in probes)
    commands = [
        f"sim_device run paper --phantom flat --rate {RATE} --publish {frames} --control {control}",
        f"tasstream serve paper --source {frames} --publish {fields} --http off",
    ]
    with contextlib.ExitStack() as stack:
        for command in commands:
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", *command.split()])
            )
            stack.callback(process.terminate)
        yield fields, control


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--target", type=float, default=1700, help="K")
    parser.add_argument("--gain", type=float, default=5, help="per second")
    options = parser.parse_args()
    with (
        simulated_cell() as (fields, control),
        Client(fields) as client,
        Control(control) as burner,
    ):
        held_K = hold(client, burner, options.target, options.gain)
    held = abs(held_K - options.target) < 0.01 * options.target
    print(f"{'held' if held else 'missed'}: {held_K:.0f} K, for a target of {options.target:.0f} K")
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
