"""Argument checks whose messages name the argument and its valid range."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def check_variance(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def check_vector(name: str, values: ArrayLike, *, real: bool = False, allow_infinite: bool = False) -> np.ndarray:
    """The values as a one-dimensional array of floats or complex numbers, copied only if they are not that yet."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a one-dimensional sequence of numbers") from None
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise ValueError(f"{name} must hold {'real ' if real else ''}numbers, not {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    if array.dtype not in (np.float32, np.float64, np.complex64, np.complex128):
        array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
    good = ~np.isnan(array) if allow_infinite else np.isfinite(array)
    if not good.all():
        index = int(np.argmin(good))
        raise ValueError(
            f"{name} must hold no NaN{'' if allow_infinite else ' or infinity'}: entry {index} is {array[index]}"
        )
    return array


def check_bits(name: str, values: ArrayLike) -> np.ndarray:
    """The values, which must be 0 or 1, as bytes."""
    is_bytes = isinstance(values, np.ndarray) and values.dtype in (np.uint8, bool) and values.ndim == 1
    array = np.asarray(values) if is_bytes else check_vector(name, values, real=True)
    if not ((array == 0) | (array == 1)).all():
        raise ValueError(f"{name} must all be 0 or 1")
    return array.astype(np.uint8, copy=False)


def check_samples(name: str, values: ArrayLike) -> np.ndarray:
    """The values as float32 or complex64, which is what files and sockets deliver."""
    array = check_vector(name, values)
    with np.errstate(over="ignore"):
        single = np.ascontiguousarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)
    return single if single.dtype == array.dtype else check_vector(f"{name}, in single precision,", single)
