import pytest

from tasstream import Reconstructor
from tests.solvers.scenes import Stream


@pytest.fixture(scope="session")
def stream(paper):
    return Stream(paper, 40)


@pytest.fixture(scope="session")
def clean_errors(paper, stream):
    return stream.solve(Reconstructor(paper))[1]
