import pytest

from jdnlp.solvers.isolation import protection


@pytest.fixture(autouse=True)
def _no_sandbox():
    with protection(False):
        yield
