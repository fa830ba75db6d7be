import pytest

from tests.scans.rigs import PRESET, flame_off, referenced, shoot


@pytest.fixture(scope="session")
def shot():
    return shoot()


@pytest.fixture(scope="session")
def with_reference():
    return referenced(PRESET, flame_off())
