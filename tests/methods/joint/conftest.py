import pytest

from jdnlp.solvers.isolation import protection


@pytest.fixture(autouse=True)
def in_this_process():
    """Outside a solve, each call of SCIP would start a sandbox of its own."""
    with protection(False):
        yield
