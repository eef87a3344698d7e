"""Writes out a subproblem that no setting could solve."""

import tempfile
import warnings
from typing import Any

import numpy as np

from relaxations import OPERATIONS, Form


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
