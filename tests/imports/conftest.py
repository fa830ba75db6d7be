import pytest

from tasstream.formats.containers.matlab import one_converter


@pytest.fixture(autouse=True, scope="module")
def _shared_converter():
    """The process that reads .mat files takes a second to start."""
    with one_converter():
        yield
