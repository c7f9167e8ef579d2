"""How kernels are compiled, named and cached."""

import contextlib
import functools
import gc
import hashlib
import logging
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from kalep_signal.caching import cached

log = logging.getLogger(__name__)

_PACKAGE = "kalep_receiver"

inline = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def kernel(*variant: object, fastmath: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile on first use, cache on disk, and run without the GIL.

    A closure is compiled for what it captures, which `variant` must determine. That goes into the name of its cache
    file, so that processes which compile different variants at the same moment do not write to the same index.
    """

    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        words = [function.__name__, *map(str, variant), _fingerprint(function.__module__)[:8]]
        function.__qualname__ = "_".join(words)
        return cached(numba.njit(nogil=True, fastmath=fastmath, error_model="numpy", no_cfunc_wrapper=True)(function))

    return compiled


@functools.cache
def _fingerprint(module: str) -> str:
    """Numba watches only a kernel's own file, but a kernel takes in code from the modules that it imports."""
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    imported = re.findall(rf"^from ({_PACKAGE}\S*) import", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_fingerprint, imported)]).encode()).hexdigest()


class _Compilation(event.Listener):
    """Explains the pause of a cold cache, and on a terminal shows its progress.

    It also pauses the garbage collector, which would take a tenth of the time to search the compiler's many objects.
    """

    def __init__(self) -> None:
        self._depth = self._count = 0  # a kernel's helpers are compiled within it
        self._was_collecting = False

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if not self._depth and function.__module__.startswith(_PACKAGE):
            if not self._count:
                log.warning("compiling kernels for this link and CPU; this is done once, and then they are cached")
            self._depth, self._count, self._was_collecting = 1, self._count + 1, gc.isenabled()
            gc.disable()
            _show(f"kernel {self._count}: {function.__name__.strip('_')} ...")
        elif self._depth:
            self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if self._depth == 1:
            _show("")
            if self._was_collecting:
                gc.freeze()  # and unfreeze: that ages the objects without a search
                gc.unfreeze()
                gc.enable()
        self._depth = max(self._depth - 1, 0)


def _show(progress: str) -> None:
    """In place of the terminal's last line."""
    with contextlib.suppress(OSError, ValueError):  # standard error is closed
        if sys.__stderr__ and sys.__stderr__.isatty():
            print(f"\r{progress}\x1b[K", end="", file=sys.__stderr__, flush=True)


event.register("numba:compile", _Compilation())
