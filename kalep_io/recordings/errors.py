"""Errors that say which file they are about."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Add the file's name to a ValueError or OSError raised inside."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or name
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def one_line(message: object, limit: int = 160) -> str:
    """Shorten another library's message, which may quote a whole file."""
    text = " ".join(str(message).split())
    return text if len(text) <= limit else f"{text[:limit]}..."
