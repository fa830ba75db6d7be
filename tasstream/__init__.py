"""Temperature and concentration fields from laser absorption tomography.

The names below load on first use, so that a display never pays for importing the solver.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from tasstream.aliases import AliasImporter

__version__ = "0.2.0"
__all__ = [
    "AsyncClient",
    "Client",
    "Field",
    "Instrument",
    "Reconstruction",
    "Reconstructor",
    "ScanFitter",
    "UserError",
    "load_instrument",
    "open_result",
    "read_frames",
]

sys.meta_path.insert(0, AliasImporter())

if TYPE_CHECKING:
    from tasstream.config.instrument_file import load_instrument
    from tasstream.errors import UserError
    from tasstream.model.instrument import Instrument
    from tasstream.model.reconstruction import Reconstruction
    from tasstream.scans.fitter import ScanFitter
    from tasstream.solvers.reconstructor import Reconstructor
    from tasstream.storage.frame_reader import read_frames
    from tasstream.storage.result_reader import open_result
    from tasstream.transport.client import AsyncClient, Client
    from tasstream.wire.messages import Field
else:
    _HOMES = {
        "AsyncClient": "transport.client",
        "Client": "transport.client",
        "Field": "wire.messages",
        "Instrument": "model.instrument",
        "Reconstruction": "model.reconstruction",
        "Reconstructor": "solvers.reconstructor",
        "ScanFitter": "scans.fitter",
        "UserError": "errors",
        "load_instrument": "config.instrument_file",
        "open_result": "storage.result_reader",
        "read_frames": "storage.frame_reader",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'tasstream' has no attribute {name!r}")
        return getattr(import_module(f"tasstream.{_HOMES[name]}"), name)
