"""`rtm list` and `rtm completion`."""

from argparse import Namespace

from rtm.installation import CONF, shipped


def _print_descriptions(group: str) -> None:
    """Print the name and description of each shipped model, study or scheme, as `group` says."""
    from rtm.expression.text import read_yaml

    width = max(22, *map(len, shipped(group))) + 2
    for name in shipped(group):
        print(f"  {name:<{width}}{read_yaml(CONF / group / f'{name}.yaml')['description']}")
    print()


def listing(options: Namespace) -> int:
    from rtm.scheme.family import side_by_side

    for group, heading in ("model", "models"), ("study", "studies"):
        print(f"{heading} ({group}=NAME):")
        _print_descriptions(group)
    print("schemes (schemes=[NAME,...]; `rtm check NAME` prints one, to copy from):")
    print("\n".join(f"  {fixed:<24}{randomized}" for fixed, randomized in side_by_side()), end="\n\n")
    _print_descriptions("scheme")
    print(f"clusters (cluster=NAME):\n  {', '.join(shipped('cluster'))}\n\nTheir files, to copy from, are in {CONF}")
    return 0


def completion(options: Namespace) -> int:
    from argcomplete import shellcode

    print(shellcode(["rtm"], shell=options.shell))
    return 0
