"""How kernels are compiled, named and cached."""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

log = logging.getLogger(__name__)

# Numba watches only a kernel's own file, but a kernel takes in code from its neighbours.
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

inline = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, cache on disk, and run without the GIL.

    A closure is compiled for its captured constants. They go into the name of its cache file, so that processes
    which compile different variants at the same moment do not write to the same index.
    """
    constants = [str(cell.cell_contents) for cell in function.__closure__ or ()]
    function.__qualname__ = "_".join([function.__name__, *constants, _SOURCES.hexdigest()[:8]])
    compile_it = functools.partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return compile_it(cache=True)(function)
    except RuntimeError:  # no folder is writable
        return compile_it(function)


class _CompilationNote(event.Listener):
    """Explains the pause of a cold cache, once."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        dispatcher: Dispatcher = started.data["dispatcher"]
        if not self.shown and dispatcher.py_func.__module__.startswith(__package__):
            self.shown = True
            log.warning("compiling kernels for this link and CPU; this takes some seconds, then they are cached")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNote())
