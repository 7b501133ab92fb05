"""`rtm check`."""

from argparse import Namespace

from rtm.cli.overrides import requests
from rtm.faults import BadInput
from rtm.model.definition import fields_of
from rtm.report.checks import say_of, source_of
from rtm.report.checks.scheme import scheme_meant
from rtm.solver.codegen import step_source
from rtm.study.schemes import named
from rtm.study.settings import model_study


def check(options: Namespace) -> int:
    """Check a model or a scheme, and return 1 if it fails. Given --code, print the model's kernel instead."""
    (request,) = requests(options.settings)
    if not options.code:
        return int(not say_of(options.model, request, print))
    if scheme_meant(options.model):
        raise BadInput(f"--code needs a model; write rtm check MODEL --code {options.model}")
    study = model_study(source_of(options.model) | request)
    model, equation = study.model, study.equation
    symbols_and_names = zip((*equation.x, *equation.p), (*fields_of(model)["state"], *model.params))
    print(f"# {', '.join(f'{symbol} = {name}' for symbol, name in symbols_and_names)}")
    print(step_source(equation, named(options.code, "--code", study.stepped.values())[0]))
    return 0
