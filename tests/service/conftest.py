import pytest

from tests.solvers.scenes import Stream


@pytest.fixture(scope="session")
def stream(paper):
    return Stream(paper, 8)
