"""`rtm.rates` on stores of over a gigabyte, beside reading them and beside one line of xarray."""

import shutil
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import google_crc32c
import xarray as xr

import rtm

ROUNDS = 3  # of which the fastest counts
STUDIES: dict[str, dict[str, Any]] = {
    "The paper's, 120,000 paths": {"study": "paper", "paths": 120_000},
    "`gbm`, 250,000 paths": {
        "model": "gbm",
        "schemes": "milstein",
        "n": "2..128",
        "paths": 250_000,
        "reference.n": 1024,
    },
    "`lorenz96`, 7,000 paths": {"model": "lorenz96", "n": "16..128", "paths": 7000, "reference.n": 1024},
    "`gbm`, 30 combinations of 4,000 paths": {
        "model": "gbm",
        "model.params.b": [k / 50 for k in range(1, 31)],
        "schemes": ["euler", "milstein"],
        "n": "2..256",
        "paths": 4000,
        "reference": "exact",
    },
}


def _checksummed(store: Path) -> None:
    for file in store.glob("*/c.*"):
        google_crc32c.value(file.read_bytes())


def _one_line(store: Path) -> None:
    """Errors alone: no interval, rate or warning."""
    ds = xr.open_zarr(store)
    ((ds.solution - ds.reference) ** 2).sum("state").mean("path").compute()


def _rates(store: Path) -> None:
    rtm.rates(rtm.open_study(store))


def _timed(function: Callable[[Path], None], store: Path) -> float:
    started = time.perf_counter()
    function(store)
    return time.perf_counter() - started


def measure() -> None:
    print("| Store | GB | Read and checksum | xarray | `rtm.rates` | Over reading | Over xarray |\n|---|" + "--:|" * 6)
    for title, settings in STUDIES.items():
        with warnings.catch_warnings(action="ignore"):
            rtm.run(**settings, out=(store := Path("large")), progress=False)
            rounds = [[_timed(each, store) for each in (_checksummed, _one_line, _rates)] for _ in range(ROUNDS)]
        read, line, ours = map(min, zip(*rounds))
        size = sum(file.stat().st_size for file in store.rglob("*")) / 1e9
        times = f"{read:.2f} s | {line:.2f} s | {ours:.2f} s"
        print(f"| {title} | {size:.1f} | {times} | {ours / read:.2g} | {ours / line:.2g} |", flush=True)
        shutil.rmtree(store)
