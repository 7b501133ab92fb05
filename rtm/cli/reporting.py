"""`rtm report`."""

import sys
from argparse import Namespace

from rtm.report.look import Look
from rtm.report.request import ReportRequest
from rtm.report.results import checked_folder, checked_look


def report(options: Namespace) -> int:
    request = ReportRequest.of(options)
    if request.out:
        Look.of(request.look)
        checked_folder(request.out, options.store)
    else:
        request.refuse_look("add --out DIR")
    result = request.analysis(options.store)
    if request.out:
        checked_look(result, request.look)
    try:
        print(request.text(result), flush=True)
    finally:  # the report is wanted even if the table's reader has left, as `| head` does
        page = result.save(request.out, **request.look) if request.out else None
    if page:
        print(f"\nreport: {page}", file=sys.stderr if request.json else sys.stdout)
    return 0
