"""Jobs shared among forked copies, in a process that is allowed them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import SMALL, small, started, words

import rtm
from rtm.report import forks
from rtm.store import chunks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="rtm forks only on Linux")
SHARED = """
import os
from functools import partial
from rtm.report import forks

def job(i):
    if i == 4 and os.getpid() != parent:
        os._exit(3)
    return i, os.getpid() == parent

parent = os.getpid()
jobs = [partial(job, i) for i in range(7)]
assert forks.results(jobs, 3) == [(i, True) for i in range(7)]
forks.allow()
assert forks.results(jobs, 3) == [(i, i % 3 < 2) for i in range(7)]
try:
    forks.results([int, partial(int, "x")], 2)
except ValueError:
    try:
        os.wait()
    except ChildProcessError:
        print("none is left")
"""


def test_jobs_are_shared_and_the_share_of_a_copy_that_fails_is_done_again():
    done = subprocess.run([sys.executable, "-c", SHARED], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("none is left\n", "")


@pytest.mark.slow
def test_the_command_prints_and_draws_what_one_process_does(cli):
    out, _ = started("run", *words(SMALL), "out=s.zarr").communicate()
    assert out.startswith(cli("report", "s.zarr", "--out", "alone").out.split("\nreport:")[0])
    for file in Path("alone").glob("*.p[dn][fg]"):
        assert file.read_bytes() == Path("s-report", file.name).read_bytes()


def test_copies_end_after_a_process_that_is_killed():
    script = (
        "import os\nfrom rtm.report import forks\nforks.allow()\n"
        "forks.results([lambda: os.kill(os.getpid(), 9), *3 * [lambda: bytes(2**20)]], 4)"  # more than a pipe holds
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)  # the copies hold stderr too
    assert (done.returncode, done.stderr) == (-9, b"")


def test_one_process_does_all_where_no_copy_can_be_made(monkeypatch):
    def fork():
        raise BlockingIOError

    monkeypatch.setattr(forks, "_is_allowed", True)
    monkeypatch.setattr(os, "fork", fork)
    assert forks.results([os.getpid] * 3, 3) == [os.getpid()] * 3


@pytest.mark.slow
def test_a_report_warns_once_and_leaves_no_temporary_folder():
    Path("u.yaml").write_text("name: 方案\nnext: x + h*drift(t, x) + noise(t, x)", "utf-8")
    Path("tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(Path("tmp").absolute()), "MPLCONFIGDIR": "u.yaml/unwritable"}
    run = started("run", *words(SMALL | {"schemes": "u.yaml"}), "out=s.zarr", env=environment, encoding="utf-8")
    assert run.communicate()[1].count("pdfLaTeX cannot set 方") == 1 and not list(Path("tmp").glob("[mr][at]*"))


def test_the_figure_that_reads_paths_is_drawn_by_the_process_that_opened_the_store(monkeypatch):
    analysis, reads = rtm.analyse(small()), []
    monkeypatch.setattr(chunks, "read", lambda *arguments, read=chunks.read: reads.append(0) or read(*arguments))

    def results(jobs, cores):
        first, before = jobs[0](), len(reads)
        rest = [job() for job in jobs[1:]]
        assert len(reads) == before > 0
        return [first, *rest]

    monkeypatch.setattr(forks, "results", results)
    analysis.save("report")
