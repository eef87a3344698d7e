"""What becomes of failures: a subproblem that no setting could solve is written out, and a test survives no bug."""

import os
import tempfile
import warnings
from typing import Any

import numpy as np

from relaxations import OPERATIONS, Form

NUMERICAL = (ArithmeticError, ValueError, IndexError)
"""What arrays of unforeseen numbers or shapes raise."""
STRICT = "JDNLP_STRICT"
"""The environment variable that the tests set. So it reaches their workers and subprocesses too."""


def survive(error: Exception) -> None:
    """Called wherever a solve goes on after an error. One that may be a bug of ours ends a strict solve."""
    if isinstance(error, NUMERICAL) and os.environ.get(STRICT):
        raise error


def report_failure(form: Form, solver: str, error: object) -> None:
    """Warn, naming a file of NumPy arrays that holds the program."""
    arrays: dict[str, Any] = {name: getattr(form, name) for name in ("lb", "ub", "integer", "cost", "offset")}
    arrays |= {f"rows_{name}": array for name, array in vars(form.rows).items()}
    arrays |= {f"terms_{name}": array for name, array in vars(form.terms).items()}
    arrays["operations"] = [operation.name for operation in OPERATIONS]
    try:
        with tempfile.NamedTemporaryFile(prefix="jdnlp-subproblem-", suffix=".npz", delete=False) as file:
            np.savez_compressed(file, **arrays)
        where = f"It is written to {file.name}"
    except OSError as reason:
        where = f"It could not be written out: {reason}"
    message = f"{solver} failed on a subproblem with safer settings too ({error}), so it gives no bound. {where}"
    warnings.warn(message, RuntimeWarning, stacklevel=2)
