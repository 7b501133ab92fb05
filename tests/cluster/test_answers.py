"""Submitting, listing and cancelling through mock commands, which answer as the systems' manuals show."""

import json
import os
import shutil
from pathlib import Path

import pytest
from support import SMALL, mock_commands, small, words

from rtm.cluster.jobs import Register
from rtm.cluster.scripts import Scripts
from rtm.cluster.site import Site
from rtm.cluster.systems import SYSTEMS
from rtm.cluster.systems.base import Refusal

BANNER = "Welcome to cluster 2\n2026\nMaintenance on 4.12."
PBS_JOB = "Job Id: {}.head.example.org\n    Job_Name = {}\n    job_state = {}\n    Variable_List = A=1,\n\tB=2\n\n"
SGE_JOB = "<job_list><JB_job_number>{}</JB_job_number><JB_name>{}</JB_name><state>{}</state></job_list>"
# The answer to a submission, the id in it, the command that lists, and its listing: 11 is ours, and 12 was.
ANSWERS = {
    "slurm": ("Submitted batch job 11", "11", "squeue", "11|PENDING|1:00|(None)|rtm-a\n12|RUNNING|1:00|n1|theirs|too"),
    "pbs": ("11.head", "11.head", "qstat", PBS_JOB.format(11, "rtm-a", "Q") + PBS_JOB.format(12, "rtm-b", "C")),
    "sge": (
        'Your job 11 ("rtm-a") has been submitted',
        "11",
        "qstat",
        f"<job_info>{SGE_JOB.format(11, 'rtm-a', 'qw')}{SGE_JOB.format(12, 'theirs', 'r')}</job_info>",
    ),
    "lsf": ("Job <11> is submitted to queue <normal>.", "11", "bjobs", "11|PEND|rtm-a\n12|EXIT|rtm-b"),
}


def says(text):
    return f'echo "$@" >>{os.getcwd()}/${{0##*/}}.calls; cat >/dev/null; cat <<"END"\n{text}\nEND'


def script(kind, name="rtm-a"):
    return Scripts(Site(kind), Path()).worker(name, Path())


@pytest.mark.parametrize("kind", ANSWERS)
def test_a_job_is_known_by_its_id_and_its_name(monkeypatch, kind):
    accepted, job_id, lister, listing = ANSWERS[kind]
    submit, register = SYSTEMS[kind].submit_command, Register(Path())
    mock_commands(monkeypatch, **{submit: says(f"{BANNER}\n{accepted}"), lister: says(listing)}, qselect=says(job_id))
    register.submit(ours := script(kind))
    assert ours.job.id == job_id and register.recorded() == [ours.job]
    ended, unanswered = script(kind, "rtm-b").job, script(kind).job
    ended.id = job_id.replace("11", "12")
    for job in ours.job, unanswered:
        assert {key: row.state for key, row in register.listed([job, ended]).items()} == {"rtm-a": "queued"}
        assert job.id == job_id
    mock_commands(monkeypatch, **{lister: "echo cannot connect to server >&2; exit 1"})
    with pytest.raises(Refusal, match="cannot connect"):
        register.listed([ours.job])


@pytest.mark.parametrize(
    ("kind", "lister", "said"),
    [("pbs", "qstat", "qstat: Unknown Job Id 11.head"), ("lsf", "bjobs", "No unfinished job found")],
)
def test_an_empty_queue_is_no_failure(monkeypatch, kind, lister, said):
    mock_commands(monkeypatch, **{lister: f"echo {said} >&2; exit 153"})
    job = script(kind).job
    job.id = "11"
    assert Register(Path()).listed([job]) == {}


@pytest.mark.parametrize(
    ("said", "passes", "unanswered"),
    [
        ("Batch job submission failed: Socket timed out on send/recv operation", True, True),
        ("Unable to contact slurm controller (connect failure)", True, True),
        ("AssocMaxSubmitJobLimit\nJob violates accounting/QOS policy (job submit limit, ...)", True, False),
        ("QOSMaxWallDurationPerJobLimit\nJob violates accounting/QOS policy (job submit limit, ...)", False, False),
        ("Invalid account or account/partition combination specified", False, False),
        ("Batch job submission failed: Rate limit exceeded, please retry later", True, True),
        ("allocation failure: Unexpected missing socket error", True, True),
        ("Unable to create job record, try again", True, True),
        ("Required partition not available (inactive or drain)", True, False),
        ("Please give an account and try again", False, False),
        ("qsub: would exceed queue generic's per-user limit", True, False),
        ("qsub: Maximum number of jobs already in queue", True, False),
        ("qsub: Job violates queue and/or server resource limits", False, False),
        ("job rejected: only 4 jobs are allowed per user (current job count: 4)", True, False),
        ("User <u>: Pending job threshold reached.", True, False),
    ],
)
def test_which_refusals_may_pass(said, passes, unanswered):
    refusal = Refusal("submit", said)
    assert (refusal.is_transient, refusal.is_unanswered) == (passes, unanswered)


@pytest.mark.parametrize(
    ("kind", "argument"),
    [
        ("slurm", "--dependency=afterany:11"),
        ("pbs", "-W depend=afterany:11.head"),
        ("sge", "-hold_jid 11"),
        ("lsf", "-w ended(11)"),
    ],
)
def test_a_chain(cli, monkeypatch, kind, argument):
    submit = SYSTEMS[kind].submit_command
    mock_commands(monkeypatch, **{submit: says(ANSWERS[kind][0])})
    status, _, err = cli("submit", *words(SMALL), f"cluster={kind}", "cluster.nodes=2", "cluster.chain=2", "out=s")
    assert status == 0 and Path(f"{submit}.calls").read_text().splitlines()[-2:] == ["", argument]
    assert "set cluster.cores" in err and "kind: mpi" in next(Path("s-jobs").glob("*.yaml")).read_text()


def test_the_environment_changes_no_job_and_hides_none(cli, monkeypatch):
    mine = "SBATCH_ACCOUNT", "SBATCH_QOS", "SLURM_CLUSTERS", "SQUEUE_PARTITION", "SCANCEL_STATE", "SLURM_MEM_PER_NODE"
    for name in *mine, "SLURM_CONF":
        monkeypatch.setenv(name, "other")
    mock_commands(monkeypatch, sbatch=f"env | grep =other >{os.getcwd()}/seen; {says('Submitted batch job 11')}")
    status, _, err = cli("submit", *words(SMALL), "cluster=slurm", "cluster.account=mine", "out=s")
    assert status == 0 and err.count("=other is ignored") == 3 and "SBATCH_ACCOUNT=other is ignored" in err
    assert Path("seen").read_text() == "SLURM_CONF=other\n"


def test_status_and_cancel_on_another_cluster_leave_the_same_id_here_alone(cli, monkeypatch):
    here = os.getcwd()
    mock_commands(
        monkeypatch,
        sbatch=f"sed -n 's/^#SBATCH -J //p' >{here}/name; echo Submitted batch job 11 on cluster far",
        squeue=f"[[ $* = *--clusters=far* && -e {here}/scancel.calls ]] || "
        f'echo "11|PENDING|1:00|(Priority)|$(<{here}/name)"',
        scancel=says(""),
    )
    out = cli("submit", *words(SMALL), "cluster=slurm", "cluster.directives=-M near,far", "out=s").out
    assert "submitted job 11 on cluster far" in out
    assert "driver:      job 11 on cluster far: queued (Priority)" in cli("status", "s").out
    assert "cancelled job 11" in cli("cancel", "s").out
    assert Path("scancel.calls").read_text() == "--clusters=far 11\n"
    assert "has not been made" in cli("status", "s").out


def test_cancel_spares_a_job_that_has_since_been_given_our_id(cli, monkeypatch):
    small("s")
    mock_commands(
        monkeypatch, sbatch=says("Submitted batch job 12"), squeue=says(ANSWERS["slurm"][3]), scancel=says("")
    )
    assert cli("submit", "out=s", "paths=20", "cluster=slurm").status == 0
    assert json.loads(next(Path("s-jobs").glob("*.job")).read_text())["id"] == "12"
    assert "has no job" in cli("cancel", "s").out and not Path("scancel.calls").exists()
    assert cli("cancel", "nowhere").status == 2


def test_jobs_belong_to_the_store_and_a_second_submission_waits_for_the_first(cli, monkeypatch):
    here = os.getcwd()
    mock_commands(
        monkeypatch,
        sbatch=f'[ "$1" = --test-only ] && exit; echo "$@" >>{here}/calls; id=$(wc -l <{here}/calls)\n'
        f'sed -n "s/^#SBATCH -J /$id|PENDING|1|(None)|/p" >>{here}/queue; echo Submitted batch job $id',
        squeue=f"cat {here}/queue",
        scancel=f": >{here}/queue",
    )
    small("one/s")
    for paths in 20, 30:
        err = cli("submit", "out=one/s", f"paths={paths}", "cluster=slurm", "cluster.chain=2").err
    assert Path("calls").read_text().split() == [f"--dependency=afterany:{job}" for job in (1, 2, 3)]
    assert "already has job 2" in err
    shutil.copytree("one", "copy")
    assert "has no job" in cli("cancel", "copy/s").out
    os.symlink("one/s", "latest")
    assert "cancelled job 4, 3, 2, 1" in cli("cancel", "latest").out


def test_a_job_that_slurm_holds_after_a_failed_launch_is_stuck(monkeypatch):
    mock_commands(monkeypatch, squeue=says("1|PENDING|1|(launch failed requeued held)|a\n2|PENDING|1|(JobHeldUser)|b"))
    assert [row.state for row in SYSTEMS["slurm"].rows([script("slurm").job])] == ["stuck", "queued"]
