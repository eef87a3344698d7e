import importlib.util
import os
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from jdnlp.solvers.failures import STRICT
from jdnlp.solvers.isolation import protection

os.environ[STRICT] = "1"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
MATHEMATICS = {"auto", "joint", "subproblems", "presolve", "program", "pooling", "switches", "analysis", "relaxations"}
"""The folders whose tests make many tiny solves, and have nothing to say about processes."""


@pytest.fixture(autouse=True)
def _no_sandbox_for_each_tiny_solve(request):
    with protection(False) if request.path.parent.name in MATHEMATICS else nullcontext():
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("there is no ../shared")
    return SHARED


@pytest.fixture(scope="session")
def shared_models(shared):
    spec = importlib.util.spec_from_file_location("shared_models", shared / "models.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
