"""`rtm check` on a scheme, and the same verdicts in a run."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import SMALL, codes, in_other_units, scalar, small, words

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.cell import Cell
from rtm.scheme.definition import rules_of, shipped_rule
from rtm.theory.ceiling import ceiling
from rtm.theory.taming import share_lost

F, W, M = "drift(t, x)", "noise(t, x)", "milstein(t, x)"
HEUN = {
    "stages": {"y": f"x + h*{F} + {W}"},
    "next": f"x + h*({F} + drift(t + h, y))/2 + ({W} + noise(t + h, y))/2",
}
MISTAKES = {
    "a taming without its h": (f"x + h*{F}/(1 + norm({F})) + {W}", "its drift in X tends to"),
    "a taming with n for 1/n": (f"x + h*{F}/(1 + n*norm(x)^2) + {W}", "its drift in X tends to"),
    "no h at all": (f"x + {F} + {W}", "a factor of h may be missing"),
    "1/n for h": (f"x + {F}/n + {W}", "tends to 0.5068, where the equation's is 0.7602"),
    "the drift's sign": (f"x - h*{F} + {W}", "tends to -0.7602"),
    "the noise doubled": (f"x + h*{F} + 2*{W}", "has 4 times the variance"),
    "half of the drift": (f"x + h*{F}/2 + {W}", "tends to 0.3801"),
    "a thousandth too much": (f"x + 1.001*h*{F} + {W}", "tends to 0.761"),
    "the noise scaled again": (f"x + h*{F} + sqrt(h)*{W}", "its noise in X is off"),
    "the time forgotten": (f"x + h*drift(0, x) + {W}", "its drift in X tends to"),
    "the rest of the drift forgotten": (f"x + h*superlinear(t, x) + {W}", "its drift in X tends to"),
    "Itô's correction forgotten": (f"x + h*{F} + {W} + sum(diffusion(t, x)*dw^2)", "its drift in X tends to"),
    "a ball that does not grow": (f"x*min(1, 100/norm(x)) + h*{F} + {W}", "X = 1.3e+06"),
    "a ball that shrinks": (f"x*min(1, h^0.25/norm(x)) + h*{F} + {W}", "does not shrink"),
    "increments cut at a fixed size": (
        f"x + h*{F} + sum(diffusion(t, x)*max(-3*sqrt(h), min(3*sqrt(h), dw)))",
        "its noise",
    ),
    "a tenth of the steps skipped": (f"x + where(tau < 0.1, 0, h*{F}) + {W}", "tends to 0.6842"),
    "a slow taming towards half of the drift": (f"x + h*{F}/(2 + norm(x)^2/n^0.05) + {W}", "tends to 0.3801"),
    "a noise that slowly fades": (f"x + h*{F} + {W}/(1 + norm(x)*log(n))", "its noise in X is off"),
    "Heun's rule": (HEUN, "Stratonovich"),
}


def checked(cli, fields, *settings):
    """The status, the output, and each row as (consistent, in mean, in mean square, overall)."""
    Path("mine.yaml").write_text(yaml.safe_dump(fields if isinstance(fields, dict) else {"next": fields}))
    status, out, err = cli("check", "mine.yaml", *settings)
    rows = (re.split("  +", line[4:]) for line in out.splitlines() if line.startswith("#   "))
    return status, out + err, {name: tuple(rest) for name, *rest in rows}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_fails(cli, mistake):
    status, out, _ = checked(cli, MISTAKES[mistake][0])
    assert status == 1 and "NOT CONSISTENT" in out and MISTAKES[mistake][1] in out


@pytest.mark.parametrize("term", [f"2*{M}", f"-{M}", f"{M}/2", f"h*{M}"])
def test_a_wrong_milstein_term_has_order_one_half(cli, term):
    status, out, rows = checked(cli, {"next": f"x + h*{F} + {W} + {term}", "order": 1})
    assert status == 0 and rows["scalar"] == ("yes", "2", "1", "0.5") and rows["general"][-1] == "0.5"
    assert "claimed order is 1, but it has only 0.5 on 'scalar'" in out


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (HEUN | {"needs": "additive"}, {"none": ("yes", "3", "3", "2"), "additive": ("yes", "≥ 3", "1.5", "1")}),
        (f"x + h*{F}/(1 + h^0.25*norm({F})) + {W} + {M}", {"general": ("yes", "1.25", "1.25", "0.25")}),
        (f"x + h*{F}*where(norm(x) < log(n), 1, 0) + {W}", {"scalar": ("yes", "2", "1", "0.5")}),
        (f"x + where(tau < 0.25, 4*h*{F}, 0) + {W}", {"none": ("yes", "2", "1", "0.5")}),
        (f"x + 2*tau*h*{F} + {W}", {"none": ("yes", "2", "1", "0.5")}),
        (f"x + (1/3)*h*{F} + 0.6666666666666667*h*drift(t + h, x) + {W}", {"general": ("yes", "2", "1", "0.5")}),
        (
            {  # Platen's, which has no terms for two different noises
                "stages": {"y": f"x + h*{F} + diffusion(t, x)*sqrt(h)"},
                "next": f"x + h*{F} + {W} + sum((diffusion(t, y) - diffusion(t, x))*(dw^2 - h))/(2*sqrt(h))",
            },
            {"diagonal": ("yes", "2", "1.5", "1"), "commutative": ("yes", "2", "1", "0.5")},
        ),
        (
            {"stages": {"y": "x*min(1, sqrt(log(n))/norm(x))"}, "next": "x + h*drift(t, y) + noise(t, y)"},
            {"scalar": ("yes", "2", "1", "0.5")},
        ),
        (
            {"stages": {"y": "x*min(1, h^-0.01/norm(x))"}, "next": "y + h*drift(t, y) + noise(t, y)"},
            {"scalar": ("yes", "2", "1", "0.5")},
        ),
    ],
)
def test_a_sound_scheme_passes_with_its_known_orders(cli, fields, expected):
    status, _, rows = checked(cli, fields)
    assert status == 0 and {name: rows[name] for name in expected} == expected


def test_a_misspelt_scheme_is_not_taken_for_a_model(cli):
    assert "unknown scheme 'hjk_eular'; did you mean 'hjk_euler'?" in cli("check", "hjk_eular").err


@pytest.mark.slow
def test_on_a_model_the_verdict_is_that_models(cli):
    assert checked(cli, HEUN, "model=gbm")[0] == 1
    assert checked(cli, HEUN, "model=gbm", "model.diffusion.X.w=1")[0] == 0
    reflected = f"abs(x + h*{F} + {W})"
    assert [checked(cli, reflected, *settings)[0] for settings in ([], ["model=gbm"])] == [1, 0]
    assert checked(cli, f"x + h*{F} + {W} + {M}", "model=rough_well", "beta=0.1")[2]["rough_well"][-1] == "1"
    assert checked(cli, f"x + h*{F}/2 + {W}", "model=lorenz96")[0] == 1


@pytest.mark.parametrize(
    ("scheme", "model", "status", "order"),
    [
        (f"x + h*{F} + {W} + {M}", rtm.Model("heisenberg"), 0, "≥ 1"),
        *((f"x + h*{F} + {W}", rtm.Model("heisenberg", T=T), 0, "0.5") for T in (2, 10, 500, 1e-9)),
        (f"x + h*{F} + {W}", scalar("-X", "0.0001*X"), 0, "0.5"),
        (f"x + h*{F} + {W}", rtm.Model("fitzhugh_nagumo"), 0, "0.5"),
        (f"x + h*{F}/(1 + norm(x)^2/n) + {W} + {M}", scalar("X*(1 - X/1e9)", "0.2*X", 1e8), 0, "not seen"),
        (f"abs(x + h*{F} + {W})", scalar("-X", 1, 0), 1, "none"),
        (f"abs(x + h*{F} + {W})", scalar("0.04 - X", "sqrt(max(X, 0))", 0.04), 0, None),
        (f"exp(log(x) + h*{F}/x)", scalar("-(X + 70)", 0, -65), 1, "none"),
    ],
)
def test_on_awkward_models(cli, scheme, model, status, order):
    Path("m.yaml").write_text(yaml.safe_dump(model.to_dict()))
    found, out, rows = checked(cli, {"next": scheme, "order": 1}, "model=m.yaml")
    assert found == status and order in (None, rows[model.name][-1]) and "only 0 " not in out


def test_without_noise_a_randomized_scheme_may_have_order_three_halves():
    (rule,) = rules_of(rtm.Scheme(stages={"y": f"x + tau*h*{F}"}, next="x + h*drift(t + tau*h, y)"))
    assert ceiling(equation_of(scalar("sin(6*t) - X", 0)), rule, (), 0.0, [8]).order == 1.5


@pytest.mark.parametrize(
    ("signal", "n", "order"), [("weierstrass", 128, 0.3), ("weierstrass", 125, 1), ("takagi", 125, 0.3)]
)
def test_a_signal_holds_fixed_times_back_only_on_grids_that_resonate_with_it(signal, n, order):
    assert (
        ceiling(equation_of(scalar(f"{signal}(t, 0.3) - X", 1)), shipped_rule("euler"), (), 0.0, [n, 2 * n]).order
        == order
    )


def test_a_root_written_out_is_not_taken_for_a_taming_that_freezes():
    alfonsi = rtm.Scheme(stages={"b": f"x + {W}"}, next="(b + sqrt(b^2 + 0.14*h*(1 + h)))/(2*(1 + h))")
    cell = Cell("scheme", 2**14, (), 0.0)
    assert share_lost(equation_of(scalar("0.035/X - X", 0.25, 0.2)), *rules_of(alfonsi), cell) < 0.01


@pytest.mark.parametrize("units", [(1, 1, 0), (1e-9, 1e12, 0), (3e7, 1e-15, 0), (1, [1e6, 1e-6], 1e3)])
def test_in_any_units_a_taming_is_consistent_and_a_mistake_is_not(cli, units):
    Path("m.yaml").write_text(yaml.safe_dump(in_other_units(rtm.Model("crossed_wells"), *units).to_dict()))
    for name in "tamed_milstein", "projected_euler", "balanced_euler", "split_step_milstein":
        assert cli("check", name, "model=m.yaml").status == 0
    for mistake in "half of the drift", "Heun's rule", "the noise doubled":
        expected = 0 if mistake == "Heun's rule" else 1  # here ∂ρ_k·ρ_k = 0
        assert checked(cli, MISTAKES[mistake][0], "model=m.yaml")[0] == expected


def test_a_run_warns_at_its_start_and_in_every_report(cli):
    Path("heun.yaml").write_text(yaml.safe_dump(HEUN))
    status, out, err = cli("run", *words(SMALL | {"schemes": ["heun.yaml", "euler"]}), "out=s.zarr", "report=false")
    assert status == 0 and "heun does not converge to gbm: it solves the equation in Stratonovich's sense" in err
    assert "warning [inconsistent]: heun:" in out
    assert "inconsistent" not in codes(rtm.rates(rtm.open_study("s.zarr").sel(scheme="euler")))
    as_reference = small("r.zarr", **{"reference.scheme": "heun.yaml"})
    assert "It is the reference" in rtm.errors(as_reference).attrs["warnings"]


def test_a_claim_is_shown_as_one_and_a_slope_above_the_local_order_is_marked(cli):
    mine = rtm.Scheme(name="mine", next=f"x + h*{F} + {W} + 2*{M}", order=1)
    model = scalar("3*X", "0.02*X")  # the drift's error hides the noise's
    found = rtm.rates(
        rtm.run(model=model, schemes=[mine], n="2^5..2^9", paths=200, reference={"n": 2**15}, out="s.zarr")
    )
    assert np.isnan(found.predicted) and found.claimed == 1
    assert "the order is at most 0.5, since the error of one step falls only as h^1" in found.attrs["warnings"]
    (row,) = json.loads(cli("report", "s.zarr", "--json").out)["rates"]
    assert (row["predicted"], row["claimed"]) == (None, 1)
    assert re.search(r"predicted +claimed.*\n.*\n.* - +1 +32", cli("report", "s.zarr").out)


def test_a_shipped_scheme_with_several_stages_is_not_taken_for_eulers():
    platen = rtm.Scheme(
        stages={"y": "x + h*drift(t, x) + diffusion(t, x)*sqrt(h)"},
        next="x + h*drift(t, x) + noise(t, x) + sum((diffusion(t, y) - diffusion(t, x))*(dw^2 - h))/(2*sqrt(h))",
    )
    shipped = replace(*rules_of(platen), theory=shipped_rule("milstein").theory)
    equation = equation_of(rtm.Model("gbm"))
    assert ceiling(equation, shipped, (0.5, 0.5), 0, [16]).order == 1
    assert ceiling(equation, shipped_rule("euler"), (0.5, 0.5), 0, [16]).order == 0.5
