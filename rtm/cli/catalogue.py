"""`rtm list`."""

from argparse import Namespace

from rtm.expression.text import read_yaml
from rtm.installation import CONF, shipped
from rtm.scheme.family import side_by_side


def _described(group: str) -> None:
    width = max(22, *map(len, shipped(group))) + 2
    for name in shipped(group):
        print(f"  {name:<{width}}{read_yaml(CONF / group / f'{name}.yaml')['description']}")
    print()


def listing(options: Namespace) -> int:
    for group, heading in ("model", "models"), ("study", "studies"):
        print(f"{heading} ({group}=NAME):")
        _described(group)
    print("schemes (schemes=[NAME,...]; `rtm check NAME` prints one, to copy from):")
    print("\n".join(f"  {fixed:<24}{randomized}" for fixed, randomized in side_by_side()), end="\n\n")
    _described("scheme")
    print(f"clusters (cluster=NAME):\n  {', '.join(shipped('cluster'))}\n\nTheir files, to copy from, are in {CONF}")
    return 0
