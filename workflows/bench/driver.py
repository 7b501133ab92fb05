"""One driver's limit: its real scheduler, TLS and ledger, against hundreds of workers whose tasks only sleep."""

import asyncio
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import psutil

from rtm.cluster import worker
from rtm.cluster.configuration import allow_many_connections, configured
from rtm.cluster.rendezvous import INVITATION, Rendezvous
from rtm.store import files
from rtm.study.settings import resolve
from rtm.sweep import work
from rtm.sweep.driver import drive
from rtm.sweep.progress import Progress

# Workers, the threads of each, and the seconds of a task.
CASES = (2, 1, 0.0), (100, 1, 0.0), (300, 1, 0.0), (300, 1, 3.0), (600, 1, 6.0), (100, 32, 30.0)
SETTLING, TIMING = 10.0, 30.0  # seconds


def _crowd(folder: Path, count: int, seconds: float) -> None:
    """Real Dask workers, all in one process."""

    def asleep(job: work.RunContext, pieces: list[work.Piece]) -> list[Any]:
        joined.wait()
        time.sleep(seconds * (0.5 + hash(pieces[0].place) % 101 / 100))
        return [(piece.variable, piece.place, 0.0) for piece in pieces]

    async def serve(invitation: dict[str, Any]) -> None:
        gate, running = asyncio.Semaphore(8), []

        async def start(number: int) -> None:
            async with gate:
                running.append(await worker.made(rendezvous, invitation, f"rank-{number}"))

        await asyncio.gather(*map(start, range(1, count + 1)))
        joined.set()
        await running[0].finished()
        os._exit(0)

    rendezvous, joined = Rendezvous(folder), threading.Event()
    allow_many_connections()
    while not (invitation := rendezvous.read(INVITATION)):
        time.sleep(0.1)
    sparing = {"distributed.admin.tick.interval": "60s", "distributed.admin.system-monitor.interval": "60s"}
    sparing |= {"distributed.admin.tick.limit": "1h", "distributed.admin.tick.cycle": "1h"}
    with configured(), dask.config.set(sparing), patch.object(work, "compute", asleep):
        asyncio.run(serve(invitation))


def _case(workers: int, threads: int, seconds: float) -> str:
    seen: list[tuple[float, float, int]] = []
    sizes: list[float] = []

    def watch(progress: Progress) -> None:
        if seen or progress.note.startswith(f"{workers} of"):
            seen.append((time.monotonic(), time.process_time(), progress.done))
        if seen and seen[-1][0] > seen[0][0] + max(SETTLING, 1.5 * seconds) + TIMING:
            sizes.extend([psutil.Process().memory_info().rss / 2**20, psutil.Process().num_fds()])
            crowd.kill()
            raise KeyboardInterrupt

    study = {"study": "paper", "times": 1, "paths": 200_000, "batch": 1, "out": f"crowd-{workers}-{seconds}"}
    site = {"cluster": "mpi", "cluster.interface": "lo", "cluster.cores": threads}
    rendezvous = Rendezvous(Path("rendezvous"))
    crowd = multiprocessing.get_context("spawn").Process(target=_crowd, args=(rendezvous.folder, workers, seconds))
    crowd.start()
    with (
        patch.dict(os.environ, PMI_RANK="0", PMI_SIZE=str(workers)),
        patch.object(sys, "executable", "true"),  # so that rank 0 has no real worker
        rendezvous.held(),
    ):
        try:
            drive(resolve(study | site, "benchmark"), report=watch, rendezvous=rendezvous)
        except KeyboardInterrupt:
            crowd.join()
    first = next(entry for entry in seen if entry[0] >= seen[-1][0] - TIMING)
    wall, processor, done = (late - early for early, late in zip(first, seen[-1]))
    busy = f"{done * seconds / wall / (workers * threads):.0%}" if seconds else ""
    cells = f"{workers} × {threads}", f"{seconds:g} s", f"{done / wall:.0f}", f"{1000 * processor / done:.1f} ms"
    return f"| {' | '.join(cells)} | {processor / wall:.0%} | {busy} | {sizes[0]:.0f} MB | {sizes[1]:,} |"


def _files(writers: int, count: int = 20_000) -> float:
    """Chunks a second that can be written, synced and linked into one folder."""
    drafts, array, data = Path(f"drafts-{writers}"), Path(f"array-{writers}"), bytes(2**16)
    drafts.mkdir()
    array.mkdir()
    began = time.perf_counter()
    with ThreadPoolExecutor(writers) as pool:
        list(pool.map(lambda number: files.publish(drafts, array / str(number), data), range(count)))
    return count / (time.perf_counter() - began)


def measure() -> None:
    print("| Workers × threads | Task | Tasks a second | Driver's time a task | Its load | Workers' | Memory | Files |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for case in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            print(fresh.submit(_case, *case).result(), flush=True)
    print(f"\nChunks of 64 kB into one folder: {_files(1):,.0f} a second by one writer, and {_files(300):,.0f} by 300")
