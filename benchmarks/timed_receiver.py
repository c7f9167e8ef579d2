"""Times `kalep.receive` of whichever tree is on the path. It needs nothing that any release lacks.

Usage: timed_receiver.py TREE PROFILE_AS_JSON IN.npy OUT.npy

It writes the bits to OUT.npy. Then it answers each line on its standard input with the seconds of another run.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import kalep
import kalep_receiver

if __name__ == "__main__":
    tree, keys, source, result = sys.argv[1:]
    for package in kalep, kalep_receiver:
        if not Path(package.__file__).is_relative_to(tree):
            sys.exit(f"{package.__name__} was imported from {package.__file__}, not from {tree}")
    samples, profile = np.load(source), kalep.Profile(**json.loads(keys))
    np.save(result, kalep.receive(samples, profile).bits)  # this run also compiles or loads the kernels
    print(flush=True)
    for _ in sys.stdin:
        started = time.perf_counter()
        kalep.receive(samples, profile)
        print(time.perf_counter() - started, flush=True)
