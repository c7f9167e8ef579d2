"""Numba's cache on disk, made a convenience that cannot fail."""

import contextlib
import sys
import time
from collections.abc import Callable
from typing import IO, Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_PATIENCE_S = 20.0  # with another process, which may have been suspended


class _Cache(FunctionCache):
    """Of two processes that need the same function at the same moment, one compiles it and the other waits."""

    _claim: IO[bytes] | None = None  # a locked file, from a miss until the result is stored

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba would also key a closure on a pickle of its functions, which differs from process to process."""
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, for a third of a second. The runtime is enough."""
        rtsys.initialize(context)
        self._release()
        if (loaded := self._load(signature, context)) is None:
            self._claim = _locked(f"{self._cache_file._index_path}.lock")
            if (loaded := self._load(signature, context)) is not None:
                self._release()
        return loaded

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # the disk is full, or the index damaged and not ours to replace
            super().save_overload(signature, data)
        self._release()

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            loaded = self._load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Without a lock, two processes that store different signatures can give them the same file.
        return loaded if loaded and loaded.signature.args == tuple(signature) else None

    def _release(self) -> None:
        if self._claim:
            self._claim.close()
        self._claim = None


def _locked(path: str) -> IO[bytes] | None:
    """None if that takes too long, or cannot be done here."""
    if sys.platform == "win32":
        return None
    import fcntl

    deadline = time.monotonic() + _PATIENCE_S
    with contextlib.suppress(OSError), contextlib.ExitStack() as unless_locked:
        file = unless_locked.enter_context(open(path, "ab"))
        while time.monotonic() < deadline:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                unless_locked.pop_all()
                return file
            time.sleep(0.02)
    return None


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
