"""`rtm report`."""

import re
import sys
from argparse import Namespace
from dataclasses import fields

from rtm.faults import BadInput, excerpt
from rtm.report.look import Look
from rtm.report.results import analysed, as_json, checked_folder, checked_look


def _label(word: str) -> tuple[str, str]:
    """A scheme's own label may hold an =, inside its brackets."""
    if not (found := re.fullmatch(r"([^=(]+(?:\([^()]*\))?)=(.*)", word, re.S)):
        raise BadInput(f"--label: '{excerpt(word)}' is not SCHEME=TEXT; write --label euler=EM, say")
    return found[1], found[2]


def report(options: Namespace) -> int:
    options.labels = dict(map(_label, options.label)) or None
    look = {each.name: value for each in fields(Look) if (value := getattr(options, each.name)) is not None}
    if look and not options.out:
        raise BadInput(f"--{next(iter(look)).replace('labels', 'label')} is for the figures and tables; add --out DIR")
    if options.out:
        Look.of(look)
        checked_folder(options.out, options.store)
    result = analysed(
        options.store, options.p or 2, options.kind or "sup", options.fit, options.by, options.weak, options.moments
    )
    if options.out:
        checked_look(result, look)
    try:
        print(as_json(result) if options.json else result, flush=True)
    finally:  # the report is wanted even if the table's reader has left, as `| head` does
        page = result.save(options.out, **look) if options.out else None
    if page:
        print(f"\nreport: {page}", file=sys.stderr if options.json else sys.stdout)
    return 0
