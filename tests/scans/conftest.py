import pytest

pytest.register_assert_rewrite("tests.scans.rigs")

from tests.scans.rigs import PRESET, flame_off, referenced, shoot  # noqa: E402


@pytest.fixture(scope="session")
def shot():
    return shoot()


@pytest.fixture(scope="session")
def with_reference():
    return referenced(PRESET, flame_off())
