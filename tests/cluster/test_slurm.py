"""On a real Slurm: the private one that cluster/private-slurm.sh starts, and never a site's own."""

import os
import re
import ssl
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security
from estimating import sums
from support import SMALL, assert_same_paths, fraction_done, small, started, wait_for, words

import rtm

pytestmark = [
    pytest.mark.skipif("RTM_PRIVATE_SLURM" not in os.environ, reason="needs Slurm: cluster/private-slurm.sh make test"),
    pytest.mark.xdist_group("slurm"),
]
SLURM = ["cluster=slurm", "cluster.interface=lo", "report=false"]
STUDY = ["study=paper", "n=[64,256]", "paths=3200", "reference.n=2^20", "batch=64"]


def queue(*options):
    return subprocess.run(
        ["squeue", "-h", "-o", "%i", *options], capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.fixture(autouse=True)
def _no_job_is_left():
    yield
    try:
        assert not queue("--states=PENDING,RUNNING")
    finally:
        subprocess.run(["scancel", "--partition=debug"], check=True)
        wait_for(lambda: not queue())


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return rtm.run(study="paper", n=[64, 256], paths=3200, reference={"n": 2**20}, out=tmp_path_factory.mktemp("local"))


def test_a_run_survives_a_cancelled_worker_and_keeps_strangers_out(local):
    out = Path("a folder/é s.zarr")
    with started("run", *STUDY, *SLURM, f"out={out}") as run:
        wait_for(lambda: fraction_done(out))
        jobs = queue()
        subprocess.run(["scancel", *jobs], check=True)

        (keys,) = Path("a folder/é s-jobs").glob("keys-*")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, keys / "key.pem")] == [0o700, 0o600]
        listening = [c.laddr for c in psutil.Process(run.pid).net_connections() if c.status == psutil.CONN_LISTEN]
        assert {address.ip for address in listening} == {"127.0.0.1"}
        logs = "".join(log.read_text() for log in keys.parent.glob("*.log"))
        assert set(re.findall(r"(?:Listening to|dashboard at): +(?:tls://)?([\d.]+):", logs)) == {"127.0.0.1"}
        address = re.search(r"Registered to: +(tls://\S+)", logs)[1]
        # This stranger trusts the scheduler, so that only its own certificate can be what is wrong.
        stranger = Security.temporary()
        stranger.tls_ca_file = (keys / "cert.pem").read_text()
        for target, security in (address, stranger), (address.replace("tls", "tcp"), None):
            with pytest.raises((OSError, ssl.SSLError)):
                Client(target, security=security, timeout=1, set_as_default=False)
        _, err = run.communicate()
    assert run.returncode == 0, err
    assert "queued" in err and len(list(keys.parent.glob("*.log"))) > len(jobs)
    assert_same_paths(out, local)
    assert not keys.exists()


def test_submitting_again_finishes_what_a_cancelled_driver_began(cli, local):
    arguments = "submit", *STUDY, *SLURM, "out=a folder/s.zarr"
    status, out, _ = cli(*arguments)
    job, log = re.search(r"submitted job (\d+).*log: +([^\n]+)", out, re.S).groups()
    assert status == 0 and "tail -F" in out
    wait_for(lambda: fraction_done("a folder/s.zarr"))
    assert "in use by" in cli(*arguments).err
    subprocess.run(["scancel", job], check=True)
    wait_for(lambda: not queue())
    assert 0 < fraction_done("a folder/s.zarr") < 1 and "To resume: rtm submit" in Path(log).read_text()
    assert cli(*arguments).status == 0
    wait_for(lambda: not queue(), 300)
    assert_same_paths("a folder/s.zarr", local)
    assert "finished already" in cli(*arguments).out


def test_ones_own_scheme_table_and_events_run_though_their_files_are_gone_before_the_job_starts(cli):
    Path("mine.yaml").write_text("next: x + h*drift(t, x)/(1 + h*norm(x)) + noise(t, x)")
    Path("rate.csv").write_text("".join(f"{k / 300},{k % 7}\n" for k in range(301)))
    own = {"schemes": "mine.yaml", "model.inputs.I": "rate.csv", "model.drift.X": "I(t)-X", "crossing": "shifted"}
    own |= {"model.observe.top": "largest(X)", "model.events.cut.when": "X>2", "model.events.cut.then.X": 1}
    expected = small("local.zarr", **own)
    held = "cluster.directives=[--begin=now+2]", "cluster.workers=1"
    assert cli("submit", *words(SMALL | own), *SLURM, *held, "out=s.zarr").status == 0
    Path("mine.yaml").unlink()
    Path("rate.csv").unlink()
    wait_for(lambda: not queue(), 300)
    assert_same_paths("s.zarr", expected)


def test_an_estimate_is_submitted_and_has_the_laptops_bits(cli):
    asked = "model=barrier_option", "quantity=[price, largest(S)]", "tolerance=0.01", "report=false"
    assert cli("estimate", *asked, "out=local.zarr").status == 0
    assert cli("submit", *asked, *SLURM, "cluster.workers=1", "out=e.zarr").status == 0
    wait_for(lambda: not queue(), 300)
    assert any("Registered to" in log.read_text() for log in Path("e-jobs").glob("*.log")), "no worker job ran"
    assert sums("e.zarr") == sums("local.zarr")
    assert cli("report", "e.zarr", "--json").out == cli("report", "local.zarr", "--json").out
    assert "finished already" in cli("submit", "out=e.zarr", *SLURM).out


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_bad_partition_fails_with_slurms_own_message(cli, command):
    status, _, err = cli(command, "study=paper", *SLURM, "cluster.queue=nowhere")
    assert status == 2 and "invalid partition" in err and not list(Path().iterdir())


def test_a_job_is_queued_while_the_nodes_are_drained_and_one_that_is_too_large_is_refused(cli):
    status, _, err = cli("submit", *words(SMALL), *SLURM, "cluster.cores=999", "out=s")
    assert status == 2 and "configuration is not available" in err
    subprocess.run(["scontrol", "update", "nodename=localhost", "state=drain", "reason=test"], check=True)
    try:
        status, _, err = cli("submit", *words(SMALL), *SLURM, "out=s", "--kind", "final", "--weak", "X^2")
        assert status == 0 and "it may have to wait" in err and len(queue()) == 1
    finally:
        subprocess.run(["scontrol", "update", "nodename=localhost", "state=resume"], check=True)
    wait_for(lambda: not queue())
    log = next(Path("s-jobs").glob("rtm-drv-*.log")).read_text()
    assert "error, final" in log and "X^2" in log


def test_workers_that_die_on_start_end_the_run_with_their_own_message(cli):
    status, _, err = cli("run", "study=paper", *SLURM, "cluster.prologue=echo module not found >&2; exit 1")
    assert status == 1 and "module not found" in err


def test_sigterm_cancels_jobs_that_are_still_queued():
    with started("run", "study=paper", *SLURM, "cluster.directives=[--hold]", "cluster.walltime=12:00:00") as run:
        assert any("2 queued" in line for line in run.stderr)
        assert queue("-o", "%l") == ["12:00:00"] * 2
        run.terminate()
    assert run.returncode == 1 and not queue()
