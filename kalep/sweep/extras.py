"""The optional libraries."""

import importlib


def require(module: str, extra: str, flag: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError:
        raise ValueError(f'{flag} needs {module}; in the kalep checkout, run: pip install ".[{extra}]"') from None
