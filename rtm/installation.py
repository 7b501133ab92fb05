"""Where this copy of rtm keeps its files, and what tells it from another copy."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# A wheel carries conf/ inside the package; a checkout has it one folder up.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"

# A user's file goes before a shipped one of the same name, so that shipping more breaks nobody's program. These names
# are the exception: they have always meant what is shipped. Add none.
_FIRST_NAMES = {
    "model": "allen_cahn crossed_wells double_well fitzhugh_nagumo fitzhugh_nagumo_rough fitzhugh_nagumo_table gbm "
    "ginzburg_landau heisenberg heston lorenz96 mean_field_well rough_well three_halves",
    "study": "levy_area measured_input paper rivals rough_input rough_rivals theorem work_precision",
    "cluster": "existing local lsf mpi pbs sge slurm",
    "scheme": "balanced_euler hjk_euler integral_euler integral_milstein kruse_wu_milstein kumar_sabanis_milstein "
    "projected_euler projected_milstein randomized_kumar_sabanis_milstein sabanis_euler shark split_step_euler "
    "split_step_milstein sra1 sriw1 wang_gan_milstein",
}
_THE_SIXTEEN = "(randomized_)?(tamed_|clipped_|implicit_)?(euler|milstein)"


def hides_files(group: str, name: str) -> bool:
    """Does this name mean the shipped model, scheme, study or cluster, even if the user has a file of that name?"""
    return name in _FIRST_NAMES[group].split() or (group == "scheme" and bool(re.fullmatch(_THE_SIXTEEN, name)))


def shipped(group: str) -> list[str]:
    """The names of the models, schemes, studies or clusters that come with rtm."""
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


@cache
def fingerprint(*folders: str) -> str:
    """A digest of the code in these folders of the package."""
    digest = hashlib.sha256()
    for folder in folders:
        for file in sorted((PACKAGE / folder).rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def code_version() -> str:
    """A digest of the whole package, since a list of what workers run would go out of date."""
    return fingerprint(".")
