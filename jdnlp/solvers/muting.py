"""Keeps the complaints of SCIP's LP solver off the terminal.

SCIP answers an unstable LP by asking for a tolerance a thousand times finer. Past 1e-10 SoPlex declines, "without GMP",
on C++'s error stream, and no setting stops either. Redirecting the file descriptor would also swallow the progress bar
and whatever the user's other threads write, so only that stream is switched off.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial

import pyscipopt.scip

GOOD, BAD = 0, 1
"""States of a stream. A bad one drops what it is given."""
_CERR, _CLEAR = "_ZSt4cerr", "_ZNSt9basic_iosIcSt11char_traitsIcEE5clearESt12_Ios_Iostate"
_running: list[None] = []


@cache
def _state_setter() -> Callable[[int], None]:
    """`std::cerr.clear` of the GNU C++ library. With any other library it does nothing."""
    try:
        library = ctypes.CDLL(pyscipopt.scip.__file__)
        stream, clear = ctypes.c_void_p.in_dll(library, _CERR), library[_CLEAR]
    except (OSError, ValueError, AttributeError):
        return lambda state: None
    if not stream.value:
        return lambda state: None
    clear.argtypes, clear.restype = (ctypes.c_void_p, ctypes.c_int), None
    # The state is in a virtual base, whose offset the ABI puts three words before the table of virtual functions.
    offset = ctypes.c_ssize_t.from_address(stream.value - 3 * ctypes.sizeof(stream)).value
    return partial(clear, ctypes.addressof(stream) + offset)


@contextmanager
def muted() -> Iterator[None]:
    """`std::cerr` is off while any thread is in such a block."""
    _running.append(None)
    try:
        _state_setter()(BAD)
        yield
    finally:
        _running.pop()
        if not _running:
            _state_setter()(GOOD)
