"""On three nodes, with real Slurm, Grid Engine and Open MPI: the private ones, and never a site's own."""

import os
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support import ROOT, RTM, Gate, assert_same_paths, fraction_done, mock_commands, started, wait_for

import rtm
from rtm.sweep.progress import posted

HOW = "cluster/private-slurm.sh --nodes 3 make test TESTS=tests/cluster/test_nodes.py"
pytestmark = [
    pytest.mark.skipif("RTM_PRIVATE_NODES" not in os.environ, reason=f"needs Slurm on three nodes: {HOW}"),
    pytest.mark.xdist_group("nodes"),
]
grid_engine = pytest.mark.skipif("RTM_PRIVATE_GRID_ENGINE" not in os.environ, reason=f"needs Grid Engine: {HOW}")
open_mpi = pytest.mark.skipif(not shutil.which("mpirun"), reason=f"needs Open MPI: {HOW}")
STUDY = ["study=paper", "n=[64,256]", "paths=192", "reference.n=2^12", "batch=2", "report=false"]
NODES = {"node1", "node2", "node3"}
JOBS = ["cluster=slurm", "cluster.workers=3", "cluster.cores=5"]  # so that no two share a node
ALLOCATION = ["cluster=slurm", "cluster.nodes=3", "cluster.cores=2"]


def call(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def node(action, name):
    subprocess.run([ROOT / "cluster/private/node.sh", action, name], check=True)


def queue():
    grid = call("qstat").splitlines()[2:] if "RTM_PRIVATE_GRID_ENGINE" in os.environ else []
    return call("/usr/bin/squeue", "-h", "-o", "%j").split() + [row.split()[2] for row in grid]


def note(store):
    return getattr(posted(Path(store)), "note", "")


def ended(run):
    _, err = run.communicate(timeout=300)
    assert run.returncode == 0, err
    return err


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    out = tmp_path_factory.mktemp("laptop")
    return rtm.run(study="paper", n=[64, 256], paths=192, reference={"n": 2**12}, out=out)


@pytest.fixture
def gate():
    """Meanwhile a job that is not rtm's waits in the queue. It must be the only one there at the end."""
    call("sbatch", "--hold", "-J", "bystander", "--wrap", "true")
    gate = Gate()
    gate.variables["RTM_CACHE_DIR"] = os.environ["RTM_CACHE_DIR"]
    gate.prologue = "cluster.prologue=export " + shlex.join(f"{key}={value}" for key, value in gate.variables.items())
    try:
        yield gate
        wait_for(lambda: queue() == ["bystander"], 60)
    finally:
        gate.open()
        call("scancel", "--partition=debug")
        if "RTM_PRIVATE_GRID_ENGINE" in os.environ:
            subprocess.run(["qdel", "-u", "root"], capture_output=True)
        wait_for(lambda: not queue())


def finishes(gate, laptop, *stores):
    gate.open()
    wait_for(lambda: queue() == ["bystander"], 300)
    for store in stores:
        assert fraction_done(store) == 1, [log.read_text() for log in Path(f"{store}-jobs").glob("rtm-drv-*.log")]
        assert_same_paths(store, laptop)
        assert not [*Path(f"{store}-jobs").glob("keys-*"), *Path(f"{store}-jobs").glob("ranks-*")]


def both_ways(cli, gate):
    """One study in jobs and one in an allocation, each at work on all three nodes."""
    run = started("run", *STUDY, *JOBS, gate.prologue, "out=jobs")
    assert cli("submit", *STUDY, *ALLOCATION, gate.prologue, "out=allocation").status == 0
    wait_for(lambda: gate.hosts("jobs") == gate.hosts("allocation") == NODES)
    return run


def test_jobs_and_an_allocation_outlast_two_minutes_without_a_node(cli, gate, laptop):
    run = both_ways(cli, gate)
    # Beyond loopback, rtm's processes have only ports that answer TLS, and only to those with the key.
    ports = re.findall(
        r"(10\.77\.0\.3):(\d+) .*python", call(ROOT / "cluster/private/node.sh", "shell", "node3", "ss -ltnp")
    )
    assert len(ports) == 2
    for host, port in ports:
        said = subprocess.run(["openssl", "s_client", "-connect", f"{host}:{port}"], input=b"", capture_output=True)
        assert b"Requested Signature Algorithms" in said.stdout
    node("cut", "node3")
    try:
        time.sleep(120)
        assert note("jobs") == "2 job(s) running, 1 out of touch" and note("allocation").startswith("2 of 3")
    finally:
        node("mend", "node3")
    wait_for(lambda: note("jobs") == "3 job(s) running" and note("allocation").startswith("3 of 3"))
    finishes(gate, laptop, "jobs", "allocation")
    ended(run)
    assert len(list(Path("jobs-jobs").glob("*.log"))) == 3


def test_jobs_and_an_allocation_finish_with_a_node_killed(cli, gate, laptop):
    run = both_ways(cli, gate)
    node("kill", "node3")
    try:
        gate.open()
        wait_for(lambda: fraction_done("jobs") == fraction_done("allocation") == 1, 240)
        ended(run)
        wait_for(lambda: not call("squeue", "-h", "--states=RUNNING"))
    finally:
        revive("node3")
    finishes(gate, laptop, "jobs", "allocation")


def revive(name):
    call("scontrol", "update", f"nodename={name}", "state=down", "reason=dead")  # as Slurm does after five minutes
    node("boot", name)
    wait_for(lambda: not call("sinfo", "-h", "--states=down,no_respond", "-o", "%N").strip())


def test_a_chain_goes_on_after_the_drivers_node_is_killed(cli, gate, laptop):
    chain = "cluster.chain=3", "cluster.directives=[--no-requeue]"
    assert "and behind it" in cli("submit", *STUDY, *ALLOCATION, *chain, gate.prologue, "out=s").out
    wait_for(lambda: gate.hosts("s") == NODES and fraction_done("s"))
    status = cli("status", "s").out
    assert re.search(r"allocation: +job \d+: running on node\[1-3\], .* left", status) and "time left:" in status
    assert status.count("queued (Dependency)") == 2 and "to resume" not in status
    node("kill", "node1")
    revive("node1")
    finishes(gate, laptop, "s")
    assert next(Path("s-jobs").glob("*.log")).read_text().count("tasks  done in") == 1


FLAKY = """
exec 9>>{calls}; flock 9; echo >&9; count=$(wc -l <{calls})
{before}
if (( count % 3 == 1 )); then
  (( count % 2 )) && /usr/bin/{command} "$@" >/dev/null 2>&1  # half of them were carried out all the same
  echo "{command}: error: Socket timed out on send/recv operation" >&2; exit 1
fi
exec /usr/bin/{command} "$@" 9>&-"""
LIMITED = """if [ "$1" != --test-only ] && [ "$(/usr/bin/squeue -h | wc -l)" -ge 5 ]; then
  echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
  echo "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy" >&2; exit 1
fi"""


def test_a_submit_limit_and_time_outs_in_a_third_of_the_calls(cli, gate, laptop, monkeypatch):
    flaky = {
        command: FLAKY.format(command=command, calls=Path(f"{command}.calls").absolute(), before=before)
        for command, before in (("sbatch", LIMITED), ("squeue", ""))
    }
    mock_commands(monkeypatch, **flaky)
    Path("sbatch.calls").write_text("\n" * 4)  # after the two trials, the driver's own submission gets no answer
    monkeypatch.setenv("SBATCH_PARTITION", "nowhere")
    monkeypatch.setenv("SQUEUE_PARTITION", "nowhere")
    status, _, err = cli("submit", *STUDY, "cluster=slurm", "cluster.workers=6", gate.prologue, "out=s")
    assert status == 0 and "timed out" in err and "SBATCH_PARTITION=nowhere is ignored" in err
    assert "driver:      job" in cli("status", "s").out
    monkeypatch.delenv("SQUEUE_PARTITION")
    wait_for(lambda: note("s").startswith("3 job(s) running") and "MaxSubmit" in note("s"))
    assert sum(name.startswith("rtm-drv") for name in queue()) == 1
    finishes(gate, laptop, "s")


@pytest.mark.parametrize("how", [["submit", *ALLOCATION, "cluster.chain=2"], ["submit", *JOBS], ["run", *JOBS]])
def test_cancel_ends_a_studys_jobs_and_its_driver(cli, gate, how):
    with started(how[0], *STUDY, *how[1:], gate.prologue, "out=s") as run:
        wait_for(lambda: gate.hosts("s") == NODES and fraction_done("s"))
        assert "cluster.nodes=3" in how or re.search(r"workers: +3 running", cli("status", "s").out)
        status, out, _ = cli("cancel", "s")
        assert status == 0 and "cancelled job" in out and "stopped the run" in out
    assert run.returncode == (how[0] == "run") and 0 < fraction_done("s") < 1
    assert "to resume" in cli("status", "s").out and "has no job" in cli("cancel", "s").out


@pytest.mark.parametrize(
    "launcher",
    [
        pytest.param("srun -N3 -n4"),
        pytest.param("mpirun -H node1,node2,node3 -x PYTHONPATH -x GATE -x RTM_CACHE_DIR", marks=open_mpi),
    ],
)
def test_the_same_command_on_every_rank(gate, laptop, launcher):
    command = [*launcher.split(), *RTM, "run", *STUDY, "cluster=mpi", "out=s"]
    run = subprocess.Popen(
        command, env=os.environ | gate.variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    wait_for(lambda: gate.hosts("s") == NODES)
    gate.open()
    assert "could not finish the analysis" not in ended(run)
    assert_same_paths("s", laptop)
    assert {entry.name for entry in Path().iterdir()} <= {"s", "gate"}


@grid_engine
def test_grid_engine_jobs_under_its_own_submit_limit(cli, gate, laptop):
    def limit(jobs):
        Path("global").write_text(re.sub(r"max_u_jobs .*", f"max_u_jobs {jobs}", call("qconf", "-sconf")))
        call("qconf", "-Mconf", "global")

    limit(4)
    try:
        site = "cluster=sge", "cluster.workers=5", "cluster.cores=5", "cluster.memory=4GB"
        assert cli("submit", *STUDY, *site, gate.prologue, "out=s").status == 0
        wait_for(lambda: gate.hosts("s") == NODES and "only 4 jobs are allowed" in note("s"))
        assert re.search(r"driver: +job \d+: running on all.q@node.*\nworkers: +3 running", cli("status", "s").out)
        finishes(gate, laptop, "s")
    finally:
        limit(0)


@grid_engine
@open_mpi
def test_a_chain_of_grid_engine_allocations_outlives_the_walltime(cli, gate, laptop):
    site = "cluster=sge", "cluster.nodes=3", "cluster.cores=2", "cluster.chain=6", "cluster.walltime=45s"
    assert cli("submit", *STUDY, *site, gate.prologue, "out=s").status == 0
    wait_for(lambda: gate.hosts("s") == NODES and fraction_done("s"))
    wait_for(lambda: len(queue()) < 7)
    assert fraction_done("s") < 1
    finishes(gate, laptop, "s")
