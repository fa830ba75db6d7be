"""The OPC UA server's process. It ends when its input does, and so cannot outlive the service.

It reads pickles from stdin: a `Setup`, then states. It answers each with a line on stdout, so the
service sends no state before the last is published. A mistake in the setup is the first answer.
"""

import asyncio
import errno
import logging
import os
import pickle
import signal
import socket
import sys
from datetime import UTC, datetime
from typing import Any

from asyncua import Server

from tasstream import __version__
from tasstream.errors import UserError
from tasstream.outputs.opcua.access import guarded_server
from tasstream.outputs.opcua.credentials import Credentials
from tasstream.outputs.opcua.deadbands import mend_deadbands
from tasstream.outputs.opcua.nodes import NAMESPACE, PlaneNodes
from tasstream.outputs.opcua.state import Setup
from tasstream.outputs.opcua.variables import PlaneVariables
from tasstream.transport.addresses import join_address

_SILENT_S = 2.0  # after which the service counts as hung
_NICENESS = 10


def _receive() -> Any:
    try:
        return pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)


def _answer(text: str) -> None:
    try:
        os.write(sys.stdout.fileno(), text.encode(errors="replace") + b"\n")
    except OSError:
        os._exit(0)


async def _serve(setup: Setup) -> None:
    server = await guarded_server(Credentials.load(setup.keys) if setup.keys else None)
    mend_deadbands()
    name = "tasstream"
    server.set_server_name(name)
    server.product_uri = NAMESPACE
    await server.set_build_info(NAMESPACE, name, name, __version__, "0", datetime.now(UTC))
    namespace = await server.register_namespace(NAMESPACE)
    planes = [(PlaneVariables(p), PlaneNodes(server, namespace, p.name)) for p in setup.planes]
    for variables, nodes in planes:
        await nodes.write(variables.at_start())
    _answer(await _listen(server, setup))
    if sys.platform != "win32":
        os.nice(_NICENESS)  # where cores are short, the frames come first
    while True:
        coming = asyncio.ensure_future(asyncio.to_thread(_receive))
        await asyncio.wait([coming], timeout=_SILENT_S)
        for variables, nodes in () if coming.done() else planes:
            await nodes.write(variables.without_service())
        for (variables, nodes), state in zip(planes, await coming, strict=True):
            await nodes.write(variables.after(state))
        _answer("")


async def _listen(server: Server, setup: Setup) -> str:
    """The URL for clients."""
    host = socket.gethostname() if setup.host in ("0.0.0.0", "::") else setup.host
    server.socket_address = setup.host, setup.port
    server.set_endpoint(f"opc.tcp://{join_address(host, setup.port)}")
    try:
        await server.start()
    except (OSError, UnicodeError) as error:
        mend = "give --opcua an address of this machine, and a port above 1023"
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            mend = "the port is in use; stop the program that holds it, or choose another"
        address = join_address(setup.host, setup.port)
        raise UserError(f"cannot serve OPC UA on {address}: {mend}") from None
    assert server.bserver is not None
    return f"opc.tcp://{join_address(host, server.bserver.port)}"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the service's to act on
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs each client's every mistake
    try:
        asyncio.run(_serve(_receive()))
    except UserError as error:
        _answer(str(error))


if __name__ == "__main__":
    main()
