"""Numba's cache on disk, made a convenience that cannot fail."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _Cache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba would also key a closure on a pickle of its functions, which differs from process to process."""
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, for a third of a second. The runtime is enough."""
        rtsys.initialize(context)
        try:
            loaded = self._load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that store different signatures at the same moment can give them the same file.
        return loaded if loaded and loaded.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # the disk is full, or the index damaged and not ours to replace
            super().save_overload(signature, data)


def is_cold(dispatcher: Any) -> bool:
    """Whether this function has yet to be compiled, and can then be stored."""
    cache = dispatcher._cache
    if dispatcher.signatures or not isinstance(cache, _Cache):
        return False
    try:
        machine = dispatcher.targetctx.codegen().magic_tuple()
        return all(machine != stored for _, stored in cache._cache_file._load_index())
    except Exception:  # as above
        return True


def cached(dispatcher: Any) -> Callable[..., Any]:
    with contextlib.suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher
