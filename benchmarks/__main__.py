"""Usage: python -m benchmarks [NAME ...]. Run it on an idle machine."""

import importlib
import os
import sys

DEFAULT = (
    "startup",
    "equalizers",
    "scaling",
    "llrs",
    "coding",
    "acquisition",
    "receiver",
    "quality",
    "recordings",
    "link",
)
ON_REQUEST = ("windows", "fading", "fading_speed", "hf", "blind", "search", "modulations", "live", "rtl_tcp", "soak")

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    names = sys.argv[1:] or DEFAULT
    if unknown := set(names) - {*DEFAULT, *ON_REQUEST}:
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(DEFAULT + ON_REQUEST)}")
    for name in names:
        importlib.import_module(f"benchmarks.{name}").main()
