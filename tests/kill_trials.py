"""SIGKILL a run at random moments, run it again, and compare the store with a clean one, bit for bit.

    python tests/kill_trials.py [TRIALS] [MODEL]

Each trial aims at one phase: creation, computing or extension. The clock starts when the driver takes the lock, so
that no kill is wasted on imports.
"""

import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support import RTM, assert_same_paths, started

FIRST = ["n=[32,64]", "paths=1000", "reference.n=2^18", "batch=64", "report=false"]
MORE = [*FIRST, "n=[16,128]", "paths=1500", "schemes=[euler]"]
PHASES = "creation", "computing", "extension"


def run(settings, out):
    subprocess.run([*RTM, "run", *settings, f"out={out}"], check=True, capture_output=True)


def prepare(folder, model):
    for settings, name in (FIRST, "first"), (FIRST, "more"), (MORE, "more"):
        run([f"model={model}", *settings], folder / name)


def kill(settings, out, phase, chance):
    with started("run", *settings, f"out={out}") as victim:
        sign = "zarr.json" if phase == "computing" else ".rtm/lock/*/next" if chance.random() < 0.7 else ".rtm/lock"
        while victim.poll() is None and not any(out.glob(sign)):
            time.sleep(0.001)
        time.sleep(chance.uniform(0, chance.choice([0.04, 0.8]) if phase != "computing" else 0.7))
        victim.kill()
    assert victim.returncode in (0, -9)


def trial(folder, seed, model):
    """Returns the phase, and what the kill left behind. A kill that came too late does not count."""
    chance, phase, out = random.Random(seed), PHASES[seed % 3], folder / f"trial{seed}"
    settings = [f"model={model}", *(MORE if phase == "extension" else FIRST)]
    while not (out / ".rtm").exists():
        shutil.rmtree(out, ignore_errors=True)
        if phase == "extension":
            shutil.copytree(folder / "first", out)
        kill(settings, out, phase, chance)
    left = "switching" if (out / ".rtm/next").exists() else "locked"
    run(settings, out)
    assert_same_paths(out, folder / ("more" if phase == "extension" else "first"))
    assert not (out / ".rtm").exists()
    return f"{phase}, {left}"


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    model = sys.argv[2] if len(sys.argv) > 2 else "fitzhugh_nagumo"
    with tempfile.TemporaryDirectory() as scratch:
        prepare(Path(scratch), model)
        for number in range(trials):
            phase = trial(Path(scratch), number, model)
            print(f"trial {number + 1}: killed in {phase}; identical after resuming", flush=True)
    print(f"{trials} of {trials} identical")
