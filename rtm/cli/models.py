"""`rtm check` and `rtm list`."""

import os
from argparse import Namespace
from itertools import islice
from pathlib import Path

from rtm.expression.text import read_yaml
from rtm.installation import CONF, shipped
from rtm.scheme.family import SCHEMES, scheme_named

MOST_POINTS = 30
_NOISE = {
    "none": "an ordinary differential equation",
    "additive": "Euler and Milstein are the same scheme",
    "commutative": "Milstein needs no Lévy areas",
    "general": "it does not commute, so Milstein draws Lévy areas",
}


def listing(options: Namespace) -> int:
    for group, heading in ("model", "models"), ("study", "studies"):
        print(f"{heading} ({group}=NAME):")
        for name in shipped(group):
            print(f"  {name:<24}{read_yaml(CONF / group / f'{name}.yaml')['description']}")
        print()
    print("schemes (schemes=[NAME,...]):")
    plain = [name for name, scheme in SCHEMES.items() if not scheme.randomized]
    print("\n".join(f"  {name:<24}randomized_{name}" for name in plain))
    print(f"\nclusters (cluster=NAME):\n  {', '.join(shipped('cluster'))}\n\nTheir files, to copy from, are in {CONF}")
    return 0


def _source(word: str) -> dict[str, str]:
    """A store or a study file stands for its model."""
    key, _, name = word.partition("=") if word.startswith(("model=", "study=")) else ("", "", word)
    path = Path(os.path.expanduser(name))
    holds_one = (
        not key
        and name not in shipped("model")
        and (os.path.isdir(path) or (os.path.isfile(path) and "model" in read_yaml(path)))
    )
    return {key or ("study" if holds_one else "model"): name}


def check(options: Namespace) -> int:
    from rtm.cli.overrides import requests
    from rtm.model import closed_form
    from rtm.model.display import equation_lines, parameter_line, written
    from rtm.model.hypotheses import probe
    from rtm.model.notes import notes
    from rtm.scheme.prediction import predict
    from rtm.solver.codegen import step_source
    from rtm.study.definition import check_point
    from rtm.study.settings import model_study

    (request,) = requests(options.settings)
    study = model_study(_source(options.model) | request)
    model, equation, wrong = study.model, study.equation, False
    if options.code:
        groups = zip((*equation.x, *equation.p), (*model.states, *model.params))
        print(f"# {', '.join(f'{symbol} = {name}' for symbol, name in groups)}")
        print(step_source(equation, scheme_named(options.code, "--code")))
        return 0
    points = list(islice(study.points(), MOST_POINTS + 1))
    for point in points:
        check_point(model, point)
    converted = ", converted from Stratonovich form" * (model.to_dict()["calculus"] == "stratonovich")
    print(f"{model.name}, as an Itô equation{converted}:")
    print("\n".join(f"  {line}" for line in (*equation_lines(model), parameter_line(model))))
    print(f"\nnoise:   {equation.noise_class} ({_NOISE[equation.noise_class]})")
    tamed = [f"{written(term, model)} in d{model.states[i]}" for i, term in (equation.superlinear or {}).items()]
    print(f"tamed:   {', '.join(tamed) or 'the whole drift'}")
    print("".join(f"note:    {note}\n" for note in notes(model)), end="")
    for point in points[:MOST_POINTS]:
        found = probe(equation, point.params)
        print(f"\nat {point.label}:\n" * bool(point.swept), end="")
        for key, symbol, value, declared in (
            ("growth", "ξ", found.xi, equation.growth),
            ("holder", "β", found.beta, equation.holder),
        ):
            known = "unknown; declare it in the model" if value is None else f"{symbol} = {value:g}"
            print(
                f"{key + ':':<9}{known}{'' if value is None else ' (derived)' if declared is None else ' (declared)'}"
            )
        print("\nhypotheses, probed numerically:")
        for name, witness in found.hypotheses.items():
            print(f"  {name:<40}{f'VIOLATED: {witness.describe(model.states)}' if witness else 'no violation found'}")
        if equation.exact:
            witness = closed_form.fault(equation, point.params)
            wrong = wrong or bool(witness)
            verdict = f"WRONG: {witness.describe(model.states)}" if witness else "no violation found"
            print(f"  {'exact solution, by Itô’s formula':<40}{verdict}")
        print("\npredicted L^p rates:")
        for name, scheme in SCHEMES.items():
            rate, reason = predict(equation, scheme, point.params, point.xi)
            print(f"  {name:<40}{f'none: {reason}' if rate is None else f'{rate:g}'}")
    if len(points) > MOST_POINTS:
        print(f"\nOnly the first {MOST_POINTS} combinations of parameters were checked.")
    return int(wrong)
