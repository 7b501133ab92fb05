"""`rtm report`."""

import sys
from argparse import Namespace

from rtm.faults import BadInput
from rtm.report.look import Look
from rtm.report.request import ReportRequest
from rtm.report.results import checked_folder, checked_look
from rtm.store.estimates import find_estimate
from rtm.store.place import place_of


def report(options: Namespace) -> int:
    request = ReportRequest.of(options)
    if estimates := [place for place in map(place_of, options.store) if find_estimate(place)]:
        from rtm.cli.estimates import report as report_estimates

        if len(options.store) > 1:
            raise BadInput(f"{estimates[0]} holds an estimate, and only studies are compared; report on it alone")
        report_estimates(estimates[0], request)
        return 0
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
