import numpy as np
import pytest

from tasstream.formats.containers.matlab import one_converter
from tests.imports.samples import save_hdf5, save_tdms


@pytest.fixture(autouse=True, scope="module")
def _shared_converter():
    """The process that reads .mat files takes a second to start."""
    with one_converter():
        yield


@pytest.fixture
def write(tmp_path):
    """Saves text, or a dictionary of arrays, in the format of the name's suffix."""

    def write(content, name="shot.csv", attributes=None):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif path.suffix == ".npz":
            np.savez(path, **content)
        elif path.suffix == ".npy":
            np.save(path, content)
        elif path.suffix == ".tdms":
            save_tdms(path, content, attributes, segments=1)
        else:
            save_hdf5(path, content, attributes)
        return path

    return write
