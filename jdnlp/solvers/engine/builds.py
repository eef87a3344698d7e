"""Finds the build of the kernel that suits this processor."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np


def _has_avx2() -> bool:
    found = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return not {"AVX2", "X86_V3"}.isdisjoint([*found.get("baseline", ()), *found.get("found", ())])


@cache
def kernel() -> Any:
    """The compiled module, or None if jdnlp was installed without a C compiler."""
    for name in ["_avx2"] * _has_avx2() + ["_portable"]:
        try:
            return import_module(f"jdnlp.solvers.engine.{name}")
        except ImportError:
            continue
    return None
