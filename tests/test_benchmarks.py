"""The benchmarks are not timed here, but they must keep up with the source."""

import importlib

import pytest

from benchmarks.__main__ import DEFAULT, ON_REQUEST


@pytest.mark.parametrize("name", [*DEFAULT, *ON_REQUEST])
def test_a_benchmark_finds_all_that_it_imports(name):
    assert callable(importlib.import_module(f"benchmarks.{name}").main)
