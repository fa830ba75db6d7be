"""The `sim-device` command. Each command imports what is heavy inside its function."""

import contextlib
import gc
import json
import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from tasstream.console import endpoints
from tasstream.console.running import make_app, run_app
from tasstream.errors import UserError

log = logging.getLogger(__name__)

app = make_app("A stand-in for the instrument, and a test bench for any service.")

_INSTRUMENT = "An instrument file, or a preset: paper, two-line or fan. A scenario may name it."

PublishOption = Annotated[str, typer.Option(help="Where to publish frames.")]
RateOption = Annotated[float | None, typer.Option(help="Frames a second.  [default: 100]")]
SeedOption = Annotated[
    int | None, typer.Option(help="Seeds noise, flaws and faults.  [default: 0]")
]
FlawsOption = Annotated[
    str | None,
    typer.Option(
        help="How the instrument differs from its file: none, typical, or sizes as in "
        "typical,strength_sd=0.05,air_factor=1.4.  [default: none]"
    ),
]


@app.command()
def run(
    instrument: Annotated[str | None, typer.Argument(help=_INSTRUMENT)] = None,
    publish: PublishOption = endpoints.SOURCE,
    rate: RateOption = None,
    phantom: Annotated[
        str | None,
        typer.Option(
            help="flat, gaussians, flicker, swirl, ignition, burners, turbulent, round, puffing, "
            "annulus, leak, or a file of fields or of a radial profile.  [default: swirl, or one "
            "that suits the rig]"
        ),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(help="U in the uniform noise b·(1 + U·uniform(-1, 1)).  [default: 0.02]"),
    ] = None,
    detector_noise: Annotated[
        float | None, typer.Option(help="Standard deviation of additive noise, in 1/cm.")
    ] = None,
    seed: SeedOption = None,
    scenario: Annotated[
        Path | None, typer.Option(help="Play this timeline; other options override it.")
    ] = None,
    duration_s: Annotated[float | None, typer.Option(help="Stop after this long.")] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Hold the first frame until someone subscribes.")
    ] = False,
    truth: Annotated[str | None, typer.Option(help="Publish the true fields here.")] = None,
    control: Annotated[str | None, typer.Option(help="Take control requests here.")] = None,
    key: endpoints.KeyOption = None,
    scans: Annotated[
        bool,
        typer.Option(
            "--scans", help="Send raw scans, as the instrument's scans table describes them."
        ),
    ] = False,
    flaws: FlawsOption = None,
) -> None:
    """Publish simulated frames, as an instrument would."""
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        from sim_device.control import ControlServer
        from sim_device.device import Device, sleep
        from sim_device.files import load_simulator
        from tasstream.transport.sockets import Sockets

        keys = endpoints.load_keys(key)
        simulator = load_simulator(
            scenario,
            instrument,
            rate=rate,
            phantom=phantom,
            noise=noise,
            detector_noise=detector_noise,
            scans=scans or None,
            flaws=flaws,
            seed=seed,
            duration_s=duration_s,
        )
        device = stack.enter_context(Device(simulator, publish, truth, keys))
        idle = sleep
        if control:
            idle = ControlServer(simulator, stack.enter_context(Sockets(keys)), control).idle
        gc.freeze()  # a full collection of the imported modules would stall the stream
        stack.callback(lambda: log.info("sent %d messages", device.sent))
        log.info(
            "ready: %s at %g frames/s on %s",
            simulator.phantom,
            simulator.scenario.rate,
            device.endpoint,
        )
        while wait and not device.wait_for_subscriber(0):
            idle(0.01)
        for _ in device.play(idle):
            pass


@app.command()
def verify(
    scenario: Annotated[Path, typer.Argument(help="A scenario file with a duration_s.")],
    instrument: Annotated[str | None, typer.Option(help=_INSTRUMENT)] = None,
    publish: PublishOption = endpoints.SOURCE,
    fields: Annotated[str, typer.Option(help="Where the service publishes.")] = endpoints.PUBLISH,
    rate: RateOption = None,
    seed: SeedOption = None,
    json_file: Annotated[Path | None, typer.Option("--json", help="Write a JSON report.")] = None,
    junit: Annotated[Path | None, typer.Option(help="Write a JUnit XML report.")] = None,
    wait_s: Annotated[
        float, typer.Option(min=0, help="How long the service may take to give its first answer.")
    ] = 60.0,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "service",
    flaws: FlawsOption = None,
) -> None:
    """Play a scenario to a running service and score it. A miss gives exit status 1."""
    from sim_device.device import Device
    from sim_device.files import load_simulator
    from sim_device.verify import reports
    from sim_device.verify.scoring import score
    from sim_device.verify.trial import Trial
    from tasstream.transport.client import Client

    keys = endpoints.load_keys(key)
    simulator = load_simulator(scenario, instrument, rate=rate, flaws=flaws, seed=seed)
    trial = Trial(simulator)
    reports.prepare(json_file, junit)
    with (
        Device(simulator, publish, keys=keys) as device,
        Client(fields, keys=keys, peer=peer) as client,
    ):
        gc.freeze()
        log.info("frames on %s; waiting for the service at %s", device.endpoint, fields)
        record = trial.run(device, client, wait_s)
    checks = score(simulator.scenario, record)
    if json_file:
        json_file.write_text(reports.as_json(simulator.scenario, record, checks), "utf-8")
    if junit:
        junit.write_text(reports.as_junit(simulator.scenario, checks), "utf-8")
    text, encoding = reports.as_text(simulator.scenario, checks), sys.stdout.encoding
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    raise typer.Exit(0 if all(check.passed for check in checks) else 1)


@app.command()
def control(
    endpoint: Annotated[str, typer.Argument(help="What 'sim-device run' got as --control.")],
    request: Annotated[str, typer.Argument(help="get, set, inject or clear.")] = "get",
    settings: Annotated[
        list[str] | None,
        typer.Argument(help="As in: set phantom=flat heat=1.1, or: inject kind=dead beams=3,4"),
    ] = None,
    timeout_s: Annotated[
        float, typer.Option(min=0, max=3600, help="How long to wait for the answer.")
    ] = 5.0,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "instrument",
) -> None:
    """Change a running simulator, and print its state as JSON."""
    from sim_device.control import Control

    body = dict(map(_setting, settings or ()))
    with Control(endpoint, keys=endpoints.load_keys(key), peer=peer, timeout_s=timeout_s) as client:
        print(json.dumps(client.ask(request, body), default=repr))


def _setting(word: str) -> tuple[str, Any]:
    name, equals, text = word.partition("=")
    if not equals:
        raise UserError(f"{word!r} is no setting; write it like heat=1.1 or kind=dead")
    if name == "beams":
        return name, text.strip("[]").split(",")
    return name, text


def main() -> None:
    run_app(app, "sim-device")
