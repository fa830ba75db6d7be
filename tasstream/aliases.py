"""Module paths of earlier releases, which still import.

An old path gives the very module that stands at the new one, so classes and state are shared.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Old path: present path, both within `tasstream`. A package that is gone maps to None.
MOVED: dict[str, str | None] = {
    "solvers.compiled": None,
    "cli.running": "console.running",
    "model.cells": "formats.cells",
    "model.columns": "formats.columns",
    "model.hitran": "config.hitran",
    "model.instrument_file": "config.instrument_file",
    "model.instrument_tables": "config.instrument_tables",
    "model.labels": "formats.labels",
    "model.npy": "formats.npy",
    "model.presets": "config.presets",
    "model.readings": "formats.readings",
    "model.readings_table": "formats.readings_table",
    "model.sheet": "formats.sheet",
    "model.starter": "config.starter",
    "model.tables": "formats.tables",
    "model.text": "formats.text",
    "model.times": "formats.times",
    "model.toml_file": "formats.toml_file",
    "service.client": "transport.client",
    "service.keys": "transport.keys",
    "service.replay": "transport.replay",
    "service.sender": "transport.sender",
    "service.sockets": "transport.sockets",
    "service.subscriber": "transport.subscriber",
    "solvers.compiled.compiling": "jit.compiling",
    "solvers.compiled.forward": "solvers.operators.forward",
    "solvers.compiled.linearised": "solvers.operators.linearised",
    "solvers.compiled.outliers": "solvers.noise.outliers",
    "solvers.compiled.planes": "jit.padded_grid",
    "solvers.compiled.preconditioner": "solvers.tracking.preconditioner",
    "solvers.compiled.prior": "solvers.tracking.prior",
    "solvers.compiled.refining": "solvers.operators.refining",
    "solvers.compiled.screening": "solvers.noise.validation",
    "solvers.compiled.simd": "jit.simd",
    "solvers.compiled.smoothing": "solvers.tracking.smoothing",
    "solvers.compiled.spectra": "solvers.operators.line_strengths",
    "solvers.compiled.spikes": "solvers.noise.spikes",
    "solvers.compiled.stage1": "solvers.tracking.stage1",
    "solvers.compiled.summary": "solvers.maps",
    "solvers.compiled.sup_dpa": "solvers.tracking.sup_dpa",
    "solvers.compiled.targets": "solvers.tracking.targets",
    "solvers.compiled.weighing": "solvers.noise.model",
    "solvers.joint": "solvers.tracking.joint",
    "solvers.tracker": "solvers.tracking.tracker",
    "solvers.tuning": "solvers.tracking.tuning",
    "solvers.working_grid": "solvers.operators.working_grid",
    "storage.cluster": "batch.cluster",
    "storage.engines": "batch.engines",
    "storage.imports.arrays": "storage.imports.readers",
    "storage.imports.mat_to_npz": "formats.containers.mat_to_npz",
    "storage.imports.matlab": "storage.imports.readers",
    "storage.imports.numpy_files": "storage.imports.readers",
    "storage.imports.tdms": "storage.imports.readers",
    "storage.job": "batch.job",
    "storage.summary": "report.summary",
    "storage.summary_text": "report.summary_text",
}
_PREFIX = "tasstream."


class AliasImporter(MetaPathFinder, Loader):
    """Answers imports of the old paths in `MOVED`."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        old = fullname.removeprefix(_PREFIX)
        if old == fullname or old not in MOVED:
            return None
        return ModuleSpec(fullname, self, is_package=MOVED[old] is None)

    def exec_module(self, module: ModuleType) -> None:
        if present := MOVED[module.__name__.removeprefix(_PREFIX)]:
            sys.modules[module.__name__] = import_module(_PREFIX + present)
