"""How kernels are compiled, named and cached."""

import functools
import hashlib
import logging
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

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


class _CompilationNote(event.Listener):
    """Explains the pause of a cold cache, once."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        dispatcher: Dispatcher = started.data["dispatcher"]
        if not self.shown and dispatcher.py_func.__module__.startswith(_PACKAGE):
            self.shown = True
            log.warning("compiling kernels for this link and CPU; this takes some seconds, then they are cached")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNote())
