import pytest


@pytest.fixture(autouse=True)
def _in_float64(x64):
    """Solvers take their precision from their input, which these tests give in float64."""
