"""Scripts for the systems that cannot be run here, against their documented directives and their commands' output."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from support import ROOT

from rtm.cluster.batch import BatchSystem
from rtm.study.site import Site

JOB = [
    "cluster.cores=4",
    "cluster.memory=8GB",
    "cluster.walltime=1-12:00:30",
    "cluster.queue=long",
    "cluster.account=p1",
]
# PBS: qsub(1B). Grid Engine: sge_submit(1), and queue_conf(5) for h_vmem being for each slot.
# LSF: bsub(1), where -W is [hour:]minute and -M is in kB unless lsf.conf says otherwise.
DIRECTIVES = {
    "slurm": (
        "#SBATCH",
        "-J rtm-worker|-p long|-A p1|-n 1|--cpus-per-task=4|--mem=8192M|-t 36:00:30|-o rtm-worker.log",
    ),
    "pbs": (
        "#PBS",
        "-N rtm-worker|-q long|-A p1|-l select=1:ncpus=4:mem=8192mb|-l walltime=36:00:30"
        "|-S /bin/bash|-j oe|-o rtm-worker.log",
    ),
    "sge": (
        "#$",
        "-N rtm-worker|-q long|-P p1|-l h_vmem=2048M|-l h_rt=36:00:30|-cwd|-j y"
        "|-S /bin/bash|-o rtm-worker.log|-pe smp 4",
    ),
    "lsf": ("#BSUB", '-J rtm-worker|-q long|-P "p1"|-n 4|-R "span[hosts=1]"|-M 8589935|-W 36:01|-o rtm-worker.log'),
}


def scripts(out):
    return dict(re.findall(r"# ---- (\w+) job script ----\n(.*?)\n(?=# ----|store:)", out, re.S))


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_directives(cli, kind):
    status, out, _ = cli("run", f"cluster={kind}", *JOB, "cluster.directives=[-extra one]", "--dry-run")
    prefix, expected = DIRECTIVES[kind]
    lines = [line for line in scripts(out)["worker"].splitlines()[1:] if line]
    header = [f"{prefix} {directive}" for directive in (*expected.split("|"), "-extra one")]
    assert status == 0 and lines[: len(header)] == header
    assert not any(line.startswith("#") for line in lines[len(header) :])
    assert "core-hours" in out and "tasks:" in out and not list(Path().iterdir())


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_the_site_templates_work(cli, kind):
    status, out, _ = cli("submit", "study=paper", f"cluster={ROOT}/cluster/{kind}.yaml", "--dry-run")
    assert status == 0 and scripts(out).keys() == {"driver", "worker"}


@pytest.mark.parametrize("written", ["12:00:00", '"12:00:00"', "12h", "0-12:00:00", "720m"])
def test_twelve_hours_is_twelve_hours(cli, written):
    Path("site.yaml").write_text(f"kind: slurm\nwalltime: {written}\n")
    for arguments in ("cluster=site.yaml",), ("cluster=slurm", f"cluster.walltime={written}"):
        assert "#SBATCH -t 12:00:00" in cli("run", *arguments, "--dry-run").out


def test_users_text_stays_text_in_a_script(cli, monkeypatch):
    folder = Path("a b'$(touch ran)").absolute()
    folder.mkdir()
    monkeypatch.chdir(folder)
    Path("python").write_text('#!/bin/bash\nprintf "%s\\n" "$GREETING" "$@"')
    Path("python").chmod(0o755)
    out = "x; touch ran `touch ran`"
    prologue = "cluster.prologue=export GREETING=${HOME}/hello"
    shown = scripts(
        cli(
            "submit", "cluster=slurm", f"cluster.python={folder}/python", prologue, "paths=5", f"out={out}", "--dry-run"
        ).out
    )
    for role, expected in (
        ("driver", f"study={folder}/{out}-jobs/rtm-driver.yaml"),
        ("worker", f"{folder}/{out}-jobs/keys/key.pem"),
    ):
        lines = subprocess.run(
            ["bash"], input=shown[role], capture_output=True, text=True, check=True
        ).stdout.splitlines()
        assert lines[0] == f"{os.environ['HOME']}/hello" and expected in lines
    assert not list(folder.parent.rglob("ran"))


ANSWERS = {
    "pbs": (
        ("qsub", "11.head.example"),
        (
            "qstat",
            "Job id  Name User Time Use S Queue\n---- ---- ---- ---- - ----\n"
            "11.head rtm u 0 Q workq\n12.head rtm u 00:00:01 C workq",
        ),
    ),
    "sge": (
        ("qsub", 'Your job 11 ("rtm-7") has been submitted'),
        (
            "qstat",
            "job-ID prior name user state\n-----\n"
            " 11 0.5 rtm u qw 01/01/2026\n 12 0.5 rtm u Eqw 01/01/2026\n 99 0.5 x u r 01/01/2026",
        ),
    ),
    "lsf": (
        ("bsub", "Welcome to cluster 2\nJob <11> is submitted to queue <normal>."),
        ("bjobs", "JOBID USER STAT QUEUE\n11 u PEND normal\n12 u EXIT normal"),
    ),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_submitting_and_listing_through_mock_commands(monkeypatch, tmp_path, kind):
    for command, answer in ANSWERS[kind]:
        Path(command).write_text(f"#!/bin/bash\ncat > {command}.in\ncat <<'END'\n{answer}\nEND\n")
        Path(command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    system = BatchSystem(Site(kind))
    assert system.submit("the script", tmp_path) == "11"
    assert Path(f"{ANSWERS[kind][0][0]}.in").read_text() == "the script"
    assert system.in_queue(["11", "12", "13"]) == {"11"}
    Path(ANSWERS[kind][1][0]).write_text("#!/bin/bash\necho cannot connect to server >&2; exit 1")
    assert system.in_queue(["11", "13"]) == {"11", "13"}
