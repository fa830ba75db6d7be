import pytest

from tasstream.config.instrument_file import load_instrument
from tests.model.samples import BEAMS, INSTRUMENT, LINES


@pytest.fixture
def load(tmp_path):
    """Load an instrument from the sample files, with any of them replaced or others added."""

    def load(toml=INSTRUMENT, beams=BEAMS, lines=LINES, others=None):
        files = {"instrument.toml": toml, "beams.csv": beams, "lines.csv": lines, **(others or {})}
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_instrument(tmp_path / "instrument.toml")

    return load
