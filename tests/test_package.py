"""What the package promises as a whole: its names, its old paths, and fresh kernels."""

import importlib
import os
import subprocess
import sys

import pytest

import tasstream
from tasstream.aliases import MOVED
from tasstream.jit.compiling import source_digest
from tests.support import run


@pytest.mark.parametrize("old", [old for old, present in MOVED.items() if present])
def test_an_old_path_gives_the_module_that_moved(old):
    if old == "storage.cluster":
        pytest.importorskip("distributed")
    module = importlib.import_module(f"tasstream.{old}")
    assert module is importlib.import_module(f"tasstream.{MOVED[old]}")
    assert module.__spec__.name == f"tasstream.{MOVED[old]}"


def test_a_moved_module_can_be_taken_from_its_old_package():
    from tasstream.model import instrument_file

    assert instrument_file.load_instrument is tasstream.load_instrument


@pytest.mark.parametrize("name", tasstream.__all__)
def test_every_public_name_loads(name):
    assert getattr(tasstream, name).__name__ == name


@pytest.mark.parametrize("package", ["tasstream", "sim_device"])
def test_both_programs_give_their_version_and_short_help(package):
    program = package.replace("_", "-")
    assert run("--version", package=package).stdout == f"{program} {tasstream.__version__}\n"
    assert f"Usage: {program}" in run("-h", package=package).stdout


def test_an_edit_in_another_folder_renews_the_kernels_that_depend_on_it(tmp_path):
    def digest(copy, simd="LANES = 8", unrelated="", references=""):
        sources = {
            "solvers/step.py": "from tasstream.jit import (\n    grids,\n)",
            "jit/grids.py": "from tasstream.jit.simd import LANES",
            "jit/simd.py": simd,
            "jit/references.py": references,
            "solvers/other.py": unrelated,
        }
        for name, text in sources.items():
            path = tmp_path / copy / "tasstream" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return source_digest(tmp_path / copy / "tasstream/solvers/step.py", tmp_path / copy)

    assert digest("a") == digest("b", unrelated="x = 1") != digest("c", simd="LANES = 16")
    assert digest("a") != digest("d", references="x = 1")


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_or_outdated_cache_is_compiled_anew(tmp_path, ending):
    (script := tmp_path / "seven.py").write_text(
        "from tasstream.jit.compiling import kernel\n"
        "seven = kernel(lambda: 7)\n"
        "print(seven(), len(seven.stats.cache_hits))\n"
    )

    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    assert printed() == "7 0\n"
    (cached,) = tmp_path.glob(f"cache/*/*.{ending}")
    cached.write_bytes(cached.read_bytes()[:-20])
    assert [printed(), printed()] == ["7 0\n", "7 1\n"]
