"""Numba's cache on disk, made a convenience that cannot fail."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache


class _Cache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba would also key a closure on a pickle of its functions, which differs from process to process."""
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # the disk is full, or the index damaged and not ours to replace
            super().save_overload(signature, data)


def cached(dispatcher: Any) -> Callable[..., Any]:
    with contextlib.suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher
