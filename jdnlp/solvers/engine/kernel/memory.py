"""Arrays, which the kernel sees as pointers. `setup.py` has the C meaning of the names in this file."""

from contextlib import nullcontext
from typing import Any

Reals = Any
"""An array of doubles."""
Indices = Any
"""An array of 32-bit integers."""


def tail(array: Reals, start: int) -> Reals:
    """The entries from `start` on, not copied."""
    return array[start:]


class Owner:
    """Keeps NumPy's arrays alive for as long as the kernel points into them."""

    def reals(self, array: object) -> Reals:
        """The doubles of a contiguous array, not copied, or so many zeros."""

    def indices(self, array: object) -> Indices:
        """Likewise for integers."""


nogil = nullcontext()
"""A block that runs without the GIL."""
