"""Where this copy of rtm keeps its files, and what tells it from another copy."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# A wheel carries conf/ inside the package; a checkout has it one folder up.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"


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
