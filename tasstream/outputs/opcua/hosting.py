"""Starting the OPC UA server's process from the service, and keeping it fed."""

import asyncio
import contextlib
import importlib.util
import logging
import pickle
import subprocess
import sys
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

from tasstream.errors import UserError
from tasstream.outputs.opcua.sampling import Sampler
from tasstream.outputs.opcua.state import Setup
from tasstream.pipeline.sinks import Sink
from tasstream.service.builder import Output
from tasstream.service.plane import Plane
from tasstream.transport.addresses import is_loopback, split_address
from tasstream.wire.codec import Message

log = logging.getLogger(__name__)

_SAMPLE_S = 0.1
_RESTART_S = 2.0
_START_S = 30.0  # after which a server that is starting counts as hung
_ANSWER_S = 10.0  # likewise one that is running
# -P keeps modules in the user's working folder from standing in for ours.
_COMMAND = (sys.executable, "-P", "-m", "tasstream.outputs.opcua.server")


def require_asyncua() -> None:
    if importlib.util.find_spec("asyncua") is None:
        raise UserError("OPC UA needs asyncua; pip install asyncua")


def opcua_output(address: str | None, keys: Path | None = None) -> Output:
    """An output for `build_service`. Mistakes in the options are refused here, at once."""
    if address is None:
        raise UserError("--opcua-keys needs --opcua, such as --opcua 127.0.0.1:4840")
    host, port = split_address(address, "--opcua", "127.0.0.1:4840")
    if keys is None and not is_loopback(host):
        raise UserError(
            f"OPC UA on {address} is open to the network, so it needs encryption and a login; run "
            "`tasstream keygen FOLDER --opcua`, and give --opcua-keys FOLDER"
        )
    require_asyncua()
    if keys is not None:
        from tasstream.outputs.opcua.credentials import Credentials

        Credentials.load(keys)
    return partial(_hosting, host, port, keys)


@contextlib.asynccontextmanager
async def _hosting(
    host: str, port: int, keys: Path | None, planes: Sequence[Plane]
) -> AsyncIterator[str]:
    samplers = [Sampler(plane) for plane in planes]
    setup = Setup(host=host, port=port, keys=keys, planes=[s.layout() for s in samplers])
    with contextlib.closing(_ServerProcess(setup)) as server:
        try:
            await server.start()
            log.info("OPC UA is at %s", server.url)
        except _HungError as error:  # no mistake of the user's, so monitoring starts without it
            server.fail(error)
        for plane, sampler in zip(planes, samplers, strict=True):
            plane.add_sink(sampler)
            plane.add_sink(server)
        feeding = asyncio.create_task(server.feed(samplers))
        try:
            yield server.url
        finally:
            feeding.cancel()
            await asyncio.wait([feeding])


class _HungError(UserError):
    """The server's process lives, and does not answer."""


class _ServerProcess(Sink):
    """Only a thread waits for the process, and only one state is on its way at a time."""

    def __init__(self, setup: Setup) -> None:
        self.url = ""
        self._setup = setup
        self._error: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = ThreadPoolExecutor(1, "opcua")

    def status_sections(self) -> Message:
        return {"opcua": {"url": self.url, "error": self._error}}

    async def start(self) -> None:
        self._end_process()
        self._process = subprocess.Popen(_COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE)  # noqa: ASYNC220
        answer = await self._ask(self._setup, _START_S)
        if not answer.startswith("opc.tcp://"):
            raise UserError(answer)
        self.url = answer
        self._setup = replace(self._setup, port=int(answer.rpartition(":")[2]))

    async def feed(self, samplers: Sequence[Sampler]) -> None:
        """Until cancelled. A server that has ended or hangs is started again."""
        while True:
            await asyncio.sleep(_RESTART_S if self._error else _SAMPLE_S)
            try:
                if self._error:
                    await self.start()
                    log.info("OPC UA is back, at %s", self.url)
                    self._error = None
                    for sampler in samplers:
                        sampler.send_all_again()
                await self._ask([sampler.sample() for sampler in samplers], _ANSWER_S)
            except Exception as error:
                self.fail(error)

    def fail(self, error: Exception) -> None:
        """End the process, so that no client takes its last values for current ones."""
        foreseen = isinstance(error, UserError | OSError)
        text = str(error) if foreseen else f"feeding the OPC UA server failed ({error!r:.200})"
        if not self._error:
            log.error("%s; starting it again", text, exc_info=not foreseen)
        self._error = text
        self._end_process()

    def close(self) -> None:
        self._end_process()
        self._thread.shutdown()

    async def _ask(self, message: object, timeout_s: float) -> str:
        process = self._process

        def exchange() -> str:
            assert process and process.stdin and process.stdout
            with contextlib.suppress(OSError, ValueError):
                pickle.dump(message, process.stdin)
                process.stdin.flush()
                if answer := process.stdout.readline():
                    return answer.decode().strip()
            raise UserError("the OPC UA server has ended")

        try:
            async with asyncio.timeout(timeout_s):
                return await asyncio.get_running_loop().run_in_executor(self._thread, exchange)
        except TimeoutError:
            raise _HungError(f"the OPC UA server has not answered for {timeout_s:g} s") from None

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError):
                process.kill()
            self._thread.submit(process.__exit__, None, None, None)
