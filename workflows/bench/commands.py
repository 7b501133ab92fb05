"""Whole commands and whole runs: start-up, compilation, memory and scaling."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from distributed import Client, LocalCluster

import rtm
from bench import loops
from rtm.store.layout import AUDITS
from rtm.study.settings import resolve
from rtm.sweep import work
from rtm.sweep.driver import drive
from rtm.sweep.progress import Progress

IMPORTS = (
    "import dask.array, distributed, hydra, jinja2, latex2mathml.converter, llvmlite.binding, matplotlib.figure, "
    "numpy, pandas, sympy, xarray, zarr"
)
TINY = "n=4..32", "paths=64", "reference.n=512"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def _row(what: str, measured: str, ratio: float | None = None) -> None:
    print(f"| {what} | {measured} | {'' if ratio is None else f'{ratio:.3g}'} |", flush=True)


def _peak(process: psutil.Process) -> int:
    """In kB. It is read from /proc, since a child's rusage also counts the memory of the parent that forked it."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def _python(*arguments: str) -> Cost:
    """The memory is that of its largest process."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *map(_peak, [child, *child.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired):
                child.wait(0.1)
    if child.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    return Cost(time.perf_counter() - started, peak / 1024)


def command_cost(*arguments: str) -> Cost:
    return _python("-m", "rtm", *arguments)


def _fresh(*arguments: str) -> Cost:
    shutil.rmtree("s", ignore_errors=True)
    return command_cost("run", *arguments, "out=s")


def _timed(function: Any, *arguments: Any, **options: Any) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def _start_up() -> None:
    loops.neuron(np.random.default_rng(0), 1, 2)
    scalar = _timed(loops.neuron, np.random.default_rng(0), 2000, 2**18)
    with patch.dict(os.environ, RTM_CACHE_DIR=str(Path("cold").absolute())):
        rounds = []
        for _ in range(5):
            shutil.rmtree("cold", ignore_errors=True)
            paper = [_fresh("study=paper") for _ in ("cold", "warm")]
            rounds.append([cost.seconds for cost in (*paper, _python("-c", IMPORTS), _fresh(*TINY))])
        cold, warm, imports, small = np.median(rounds, axis=0).tolist()
        _row(
            "Importing rtm's dependencies, and a tiny study with its report",
            f"{imports:.1f} and {small:.1f} s",
            small / imports,
        )
        _row(
            "`rtm run study=paper`, report included, with a warm and a cold cache",
            f"{warm:.1f} and {cold:.1f} s",
            cold / warm,
        )
        _row(
            "The scalar loop for the paper's reference alone, and that warm run",
            f"{scalar:.1f} and {warm:.1f} s",
            warm / scalar,
        )
        tiny = "n=64", "paths=1", "reference.n=1024", "report=false"
        for model in "rough_well", "lorenz96":
            first, second = (_fresh(f"model={model}", *tiny).seconds for _ in range(2))
            _row(f"Compiling `{model}`: a scheme, a reference and their audit", f"{first - second:.1f} s")
    _row("`rtm --help`", f"{command_cost('--help').seconds:.2f} s")


def _memory() -> None:
    coarse, fine = (_fresh("study=paper", "paths=512", f"reference.n=2^{k}", "report=false") for k in (18, 22))
    _row(
        "Peak memory at reference.n = 2^18 and 2^22",
        f"{coarse.megabytes:.0f} and {fine.megabytes:.0f} MB",
        fine.megabytes / coarse.megabytes,
    )
    few, many = (_fresh("study=paper", f"paths={paths}") for paths in (10**4, 10**5))
    _row(
        "The paper's study with 10^4 and 10^5 paths",
        f"{few.seconds:.1f} and {many.seconds:.1f} s",
        many.seconds / few.seconds,
    )
    _row("Their peak memory", f"{few.megabytes:.0f} and {many.megabytes:.0f} MB", many.megabytes / few.megabytes)


def _large_store() -> None:
    costs, peaks = [], []
    for paths in 80_000, 800_000:
        shutil.rmtree("s", ignore_errors=True)
        rtm.run(model="gbm", schemes="milstein", n="2..128", paths=paths, reference={"n": 1024}, out="s")
        costs.append(command_cost("report", "s", "--out", "s-report"))
        peaks.append(_python("-c", "import rtm; rtm.rates(rtm.open_study('s'))").megabytes)
    size = sum(file.stat().st_size for file in Path("s").rglob("*")) / 1e9
    small, large = costs
    _row(
        f"`rtm report --out` on {size / 10:.2f} and {size:.1f} GB",
        f"{small.seconds:.1f} and {large.seconds:.1f} s",
        large.seconds / small.seconds,
    )
    _row("Their peak memory", f"{small.megabytes:.0f} and {large.megabytes:.0f} MB", large.megabytes / small.megabytes)
    _row("That of `rtm.rates` on them", f"{peaks[0]:.0f} and {peaks[1]:.0f} MB", peaks[1] / peaks[0])
    shutil.rmtree("s")
    rtm.run(model="gbm", schemes=["euler", "milstein"], n="1..512", paths=10**6, times=8, reference={"n": 512}, out="s")
    _row("A million paths in 20 cells", f"{sum(file.is_file() for file in Path('s').rglob('*')):,} files")
    shutil.rmtree("s")


def _extension() -> None:
    used: list[float] = []
    audits: list[float] = []
    compute = work.compute

    def clocked(job: work.RunContext, pieces: list[work.Piece]) -> Any:
        started = time.thread_time()
        result = compute(job, pieces)
        used.append(seconds := time.thread_time() - started)
        audits.append(seconds * (pieces[0].variable in AUDITS))
        return result

    rtm.run(study="paper", paths=1, out="warm")
    with patch.object(work, "compute", clocked):
        wall, tasks = _timed(rtm.run, study="paper", out="grown"), len(used)
        wall_added = _timed(rtm.run, study="paper", n="2^7..2^14", out="grown")
    whole, added, audit = sum(used[:tasks]), sum(used[tasks:]), sum(audits[:tasks])
    paths = whole - audit
    _row("Workers' compute time: the paper's paths, and their audit", f"{paths:.2f} and {audit:.3f} s", audit / paths)
    _row("The whole of that, then adding n = 128", f"{whole:.2f} and {added:.3f} s", added / whole)
    _row(
        "The same by the clock, with Dask's start and the new layout",
        f"{wall:.2f} and {wall_added:.2f} s",
        wall_added / wall,
    )


def _workers() -> None:
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for workers in 1, 2, 1, 2, 1, 2:
        shutil.rmtree("s", ignore_errors=True)
        seconds[workers].append(_timed(rtm.run, study="paper", paths=16384, cluster={"workers": workers}, out="s"))
    one, two = (float(np.median(taken)) for taken in seconds.values())
    _row("16,384 paths on one worker and on two", f"{one:.1f} and {two:.1f} s", one / two)


def _twenty_thousand_tasks() -> list[tuple[int, float, float]]:
    """As on a cluster: the scheduler shares the driver's process, and the workers do not."""
    seen = []

    def watch(progress: Progress) -> None:
        seen.append((progress.done, time.process_time(), psutil.Process().memory_info().rss / 2**20))

    study = {"model": "gbm", "schemes": "euler", "n": 1, "times": 1, "reference": "exact", "paths": 20_000, "batch": 1}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        drive(resolve(study | {"out": "tasks"}, "benchmark"), client, watch)
    return seen


def _many_tasks() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        seen = fresh.submit(_twenty_thousand_tasks).result()
    early, late = next(entry for entry in seen if entry[0] >= 2000), seen[-1]
    sizes = f"{early[2]:.0f} and {late[2]:.0f} MB"
    _row("The driver's memory after 2,000 and 20,000 tasks", sizes, late[2] / early[2])
    _row("Its processor time for one task", f"{1000 * (late[1] - early[1]) / (late[0] - early[0]):.1f} ms")


def _accuracy() -> None:
    study = rtm.run(study="work_precision", out="work")
    errors, seconds = rtm.errors(study).error, study.solution_seconds.median(["seed", "block"])
    needs = {}
    for scheme in "tamed", "clipped", "implicit":
        name = f"randomized_{scheme}_milstein"
        known = -np.log(errors.sel(scheme=name))
        needs[scheme] = [
            np.exp(np.interp(-np.log(1e-2), known, np.log(y))) for y in (study.n, seconds.sel(scheme=name))
        ]
        steps, cost = needs[scheme]
        _row(
            f"A sup error of 10^-2 with `{name}`",
            f"{steps:,.0f} steps, {1e6 * cost:.2g} µs a path",
            needs["tamed"][0] / steps,
        )


def measure() -> None:
    print("| What | Measured | Ratio |\n|---|---|--:|")
    for part in _start_up, _memory, _large_store, _extension, _workers, _many_tasks, _accuracy:
        part()
