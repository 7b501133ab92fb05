"""cluster=mpi on one machine, with the launchers' variables set by hand."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import RTM, SMALL, assert_same_paths, needs, small, started, words

import rtm
from rtm.cluster import ranks, worker
from rtm.cluster.rendezvous import BOUND, Rendezvous
from rtm.store.lock import locked

STEP = "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=2"
LAUNCHES = {
    f"OMPI_COMM_WORLD_RANK=2 OMPI_COMM_WORLD_SIZE=8 OMPI_COMM_WORLD_LOCAL_SIZE=4 {STEP}": (2, 8, 4),
    f"PMI_RANK=2 PMI_SIZE=8 MPI_LOCALRANKID=0 MPI_LOCALNRANKS=2 {STEP}": (2, 8, 2),
    "SLURM_PROCID=9 SLURM_STEP_NUM_TASKS=11 SLURM_STEP_TASKS_PER_NODE=4(x2),3 SLURM_NODEID=2": (9, 11, 3),
    "SLURM_PROCID=0 SLURM_NTASKS=8": None,  # a batch script
    f"{STEP} SLURM_PTY_PORT=1 TERMINAL=1": None,  # srun --pty bash
    f"{STEP} SLURM_PTY_PORT=1": (0, 2, 1),  # an srun from that shell
}


def on_rank(rank, size=2):
    return {"PMI_RANK": str(rank), "PMI_SIZE": str(size)}


@pytest.mark.parametrize("variables", LAUNCHES)
def test_what_each_launcher_says(monkeypatch, variables):
    for pair in variables.split():
        monkeypatch.setenv(*pair.split("="))
    monkeypatch.setattr(ranks, "_has_terminal", lambda: "TERMINAL" in variables)
    found = ranks.launch()
    assert (found and (found.rank, found.size, found.ranks_on_node)) == LAUNCHES[variables]


def test_under_pals_the_size_comes_from_the_jobs_nodes(monkeypatch):
    Path("nodes").write_text("a\na\nb\nb\nc\nc\n")
    for name, value in {"PALS_RANKID": "5", "PALS_LOCAL_SIZE": "4", "PMI_RANK": "5", "PBS_NODEFILE": "nodes"}.items():
        monkeypatch.setenv(name, value)
    assert ranks.launch().size == 12
    monkeypatch.setenv("PMI_SIZE", "8")
    assert ranks.launch().size == 8


@pytest.mark.parametrize(
    ("bound_to", "asked", "threads", "is_told"),
    [(1, None, 1, True), (8, None, 8, False), (64, None, 16, False), (4, 12, 4, True), (64, 12, 12, False)],
)
def test_ranks_share_their_node_and_keep_to_the_cores_that_they_are_bound_to(
    monkeypatch, bound_to, asked, threads, is_told
):
    for name, value in (on_rank(0, 8) | {"MPI_LOCALRANKID": "0", "MPI_LOCALNRANKS": "4"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(worker, "usable_cores", lambda: bound_to)
    assert worker.threads_of(Rendezvous(Path()), asked, "rank-3") == threads
    assert Path(BOUND).exists() == is_told


@needs("taskset")
@pytest.mark.slow
def test_a_rank_that_is_bound_to_one_core_is_warned_of():
    command = ["taskset", "-c", str(min(os.sched_getaffinity(0))), *RTM, "run", *words(SMALL), "report=false"]
    command += ["cluster=mpi", "cluster.cores=4", "cluster.interface=lo"]
    ended = subprocess.run(command, env=os.environ | on_rank(0, 1), capture_output=True, text=True)
    assert ended.returncode == 0 and "is bound to 1 core(s), and so uses no more of its 4" in ended.stderr


@pytest.mark.slow
def test_a_python_program_runs_several_studies_and_every_rank_gets_them():
    Path("program.py").write_text(
        f"""
import rtm
settings = {SMALL!r} | {{"cluster": "mpi", "cluster.interface": "lo"}}
try:
    rtm.run(**settings | {{"n": 7}})
except ValueError as error:
    print("does not divide" in str(error))
for _ in "new", "finished already":
    print(rtm.run(**settings).solution.sum().values)
"""
    )
    command = [sys.executable, "program.py"]
    runs = [subprocess.Popen(command, env=os.environ | on_rank(rank), stdout=subprocess.PIPE) for rank in (1, 0)]
    local = small()
    assert {run.communicate()[0].decode() for run in runs} == {"True\n" + 2 * f"{local.solution.sum().values}\n"}
    (store,) = Path("runs").iterdir()
    assert_same_paths(store, local)


@pytest.mark.parametrize("fault", ["pahts=3", "n=7"])
def test_bad_input_is_said_once_and_writes_nothing(fault):
    arguments = "run", *words(SMALL), "cluster=mpi", fault, "out=a/s"
    runs = [started(*arguments, env=os.environ | on_rank(rank)) for rank in (0, 1)]
    assert [run.communicate()[1].count("\n") for run in runs] == [1, 0]
    assert [run.returncode for run in runs] == [2, 0] and not list(Path().iterdir())


def test_without_a_launcher_and_without_cluster_mpi_it_says_what_to_do(cli, monkeypatch):
    arguments = "run", *words(SMALL), "report=false"
    status, _, err = cli(*arguments, "cluster=mpi")
    assert status == 2 and "put srun or mpirun before the command" in err and not list(Path().iterdir())
    for name, value in on_rank(0, 4).items():
        monkeypatch.setenv(name, value)
    status, _, err = cli(*arguments, "out=own")  # ranks that each have a study of their own go on working
    assert status == 0 and "started on 4 ranks" in err and "add cluster=mpi" in err
    assert "ranks" not in cli(*arguments, "out=own", "cluster=local").err
    monkeypatch.setenv("PMI_RANK", "3")
    with locked(Path("shared")):
        status, _, err = cli(*arguments, "out=shared")
    assert status == 2 and "one of 4 ranks; add cluster=mpi" in err


@pytest.mark.slow
def test_rank_0_says_at_once_why_no_rank_can_work():
    arguments = "run", *words(SMALL), "cluster=mpi", "cluster.driver_interface=lo", "cluster.interface=ib9", "out=s"
    runs = [started(*arguments, env=os.environ | on_rank(rank)) for rank in (0, 1)]
    said = [run.communicate(timeout=100)[1] for run in runs]
    assert runs[0].returncode == 1 and "no interface 'ib9'" in said[0].splitlines()[-1]


@pytest.mark.slow
def test_every_rank_gets_an_estimate_whether_or_not_it_needed_them():
    Path("program.py").write_text(
        """
import rtm
for tolerance in 0.1, 0.0005:
    found = rtm.estimate("gbm", "X", tolerance, cluster="mpi", progress=False, **{"cluster.interface": "lo"})
    print(repr(float(found.estimates.value[0])))
"""
    )
    launched = [
        subprocess.Popen([sys.executable, "program.py"], env=os.environ | on_rank(rank), stdout=subprocess.PIPE)
        for rank in (0, 1)
    ]
    alone = [rtm.estimate("gbm", "X", each, out="alone.zarr").estimates.value[0] for each in (0.1, 0.0005)]
    for rank in launched:
        assert list(map(float, rank.communicate(timeout=120)[0].split())) == alone
