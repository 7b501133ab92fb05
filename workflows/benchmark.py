"""Measure rtm's speed and memory, as ratios from one run, and print the tables of docs/performance.md.

    python workflows/benchmark.py [kernels] [accuracy] [multilevel] [large] [reanalysis] [commands] [driver]

It needs Linux, two idle cores, 5 GB in the temporary folder, and half an hour.
"""

import contextlib
import platform
import sys
import tempfile
from importlib.metadata import version

from bench import accuracy, commands, driver, kernels, large, multilevel, reanalysis

from rtm.cluster.ranks import usable_cores
from rtm.simd import target

PARTS = {
    "kernels": kernels.measure,
    "accuracy": accuracy.measure,
    "multilevel": multilevel.measure,
    "large": large.measure,
    "reanalysis": reanalysis.measure,
    "commands": commands.measure,
    "driver": driver.measure,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown}; choose from {', '.join(PARTS)}")
    print(f"{usable_cores()} cores of {target.CPU}, Python {platform.python_version()}, Numba {version('numba')}")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for part in sys.argv[1:] or PARTS:
            print()
            PARTS[part]()
