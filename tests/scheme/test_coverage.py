"""Checks that reach `inside`, large models and single elements; and that say so where they cannot."""

import numpy as np
import pytest
from support import codes, in_other_units, scalar

import rtm
from rtm.model.definition import equation_of
from rtm.model.section import sample
from rtm.scheme.definition import rules_of, shipped_names, shipped_rule
from rtm.theory import inside
from rtm.theory.ceiling import ceiling
from rtm.theory.hypotheses import probe

F, W, M = "drift(t, x)", "noise(t, x)", "milstein(t, x)"
EULER = f"x + h*{F} + {W}"


@pytest.mark.parametrize(
    ("whole", "part", "said"),
    [
        (EULER, EULER, "as dt → 0"),
        (f"{EULER} + h^2*{F}", f"x + dt*{F} + {W} + h^2*{F}", "as dt → 0"),
        (f"{EULER} + {M}", f"x + dt*{F} + {W}", "at dt = h"),
        (EULER, f"x + dt*drift(t + dt, x) + {W}", "at dt = h"),
        (EULER, f"x + dt^2/h*{F} + {W}", "not consistent: as h → 0, its drift"),
        (EULER, f"x + dt*{F} + dt/h*{W}", "not consistent: as h → 0, its noise"),
        ("y", f"x + dt*{F} + sqrt(dt/h)*(y - x - h*{F})", "not that of the path"),
    ],
)
def test_a_wrong_inside_fails(whole, part, said):
    text = rtm.check({"stages": {"y": EULER} if whole == "y" else {}, "next": whole, "inside": part})
    assert not text.passed and "WRONG `inside`" in text and said in text


@pytest.mark.parametrize(
    ("whole", "part"),
    [
        (f"x + drift_integral(x) + {W} + {M}", f"x + drift_integral(x) + {W} + {M}"),
        (f"x + h*drift(t + tau*h, x) + {W}", f"x + where(tau*h < dt, h*drift(t + tau*h, x), 0) + {W}"),
        (f"x + h*{F} + sqrt(h)*sum(diffusion(t, x)*sign(dw))", f"x + dt*{F} + sqrt(dt)*sum(diffusion(t, x)*sign(dw))"),
    ],
)
def test_a_sound_inside_passes(whole, part):
    assert "Its `inside` leads from x" in rtm.check({"needs": "scalar", "next": whole, "inside": part})


@pytest.mark.parametrize("name", [name for name in shipped_names() if shipped_rule(name).formula.inside])
def test_no_shipped_inside_fails(name):
    found = inside.on_trial(shipped_rule(name), "general")
    assert found.is_unchecked if name == "bdf2" else found == inside.Convergence()


@pytest.mark.parametrize("units", [(1e-9, 1e12, 0), (3e7, [1e6, 1e-6], 1e3)])
def test_inside_is_judged_alike_in_any_units(units):
    model = in_other_units(rtm.Model("crossed_wells"), *units)
    assert rtm.check("implicit_milstein", model=model).passed and rtm.check("tamed_euler", model=model).passed
    assert not rtm.check({"next": EULER, "inside": EULER}, model=model).passed


def test_a_study_that_stores_times_inside_its_steps_is_warned_of():
    schemes = ["euler", rtm.Scheme(name="typo", next=EULER, inside=EULER)]
    study = {"model": scalar("-X", 0.5), "schemes": schemes, "n": "8..128", "paths": 200, "reference.n": 2**13}
    (warning,) = rtm.analyse(rtm.run(**study, times=256, out="a.zarr")).warnings
    assert (warning.code, warning.settings) == ("wrong_inside", ["times=8"])
    mended = rtm.errors(rtm.run(**study, times=8, out="b.zarr"))
    np.testing.assert_allclose(mended.error.sel(scheme="typo"), mended.error.sel(scheme="euler"), rtol=1e-9)
    assert not codes(mended) and "its `inside` is wrong" in mended.attrs["notes"]


def chain(count, diffusion):
    states = [f"X{k}" for k in range(count)]
    return rtm.Model(
        state=dict.fromkeys(states, 1),
        drift={x: f"{before} - 2*{x}" for x, before in zip(states, np.roll(states, 1))},
        diffusion={x: {f"w{k}": diffusion(k, x)} for k, x in enumerate(states)},
    )


@pytest.mark.parametrize(
    ("model", "euler"),
    [
        (chain(20, lambda k, x: f"0.02*{x}"), 0.5),
        (chain(150, lambda k, x: f"0.3*{x}" if k == 77 else 0.3), 0.5),
        (chain(70, lambda k, x: 0.3), 1),
    ],
)
def test_a_typed_scheme_has_its_ceiling_at_any_size(model, euler):
    for text, order in (EULER, euler), (f"{EULER} + {M}", 1):
        assert ceiling(equation_of(model), *rules_of(rtm.Scheme(next=text)), (), 0.0, [16]).order == order


def lattice(term, **fields):
    return rtm.Model(
        {"params": {"N": 200}, "index": {"i": "1..N"}, "boundary": {"u": 0}, "state": {"u[i]": 0}}
        | {"equations": [f"du[i] = (u[i-1] - 2*u[i] + u[i+1] - {term}) dt + dw[i]"]}
        | fields
    )


SITES = np.arange(1.0, 201)


@pytest.mark.parametrize(
    "model",
    [
        lattice("where(i == 41, sign(u[i]), 0)"),
        lattice("where(i == k, sign(u[i]), 0)", params={"N": 200, "k": 63}),
        lattice("where(i > N/4, where(i < N/3, sign(u[i]), 0), 0)"),
        lattice("where(mod(i, 37) == 0, sign(u[i]), 0)"),
        lattice("max(0, 3 - abs(i - 150))*sign(u[i])"),
        lattice("mean(j, where(j == 23, sign(u[j]), 0))"),
        lattice("a(i)*sign(u[i])", inputs={"a": (SITES, 1.0 * (SITES == 133))}),
        lattice("a(i)*u[i]^3", inputs={"a": (SITES, np.where(SITES == 58, -1, 1 + SITES))}),
    ],
)
def test_a_violation_at_one_element_is_found(model):
    assert probe(equation_of(model), tuple(model.params.values())).violated


def test_the_section_holds_what_is_named_and_little_else():
    plain = set(sample(equation_of(lattice("u[i]^3"))))
    assert set(sample(equation_of(lattice("u[12]")))) - plain == {11}
    swept = lattice("where(i == k, u[i], 0)", params={"N": 200, "k": [30, 60]})
    assert set(sample(equation_of(swept))) - plain == {29, 59} and not probe(equation_of(swept), (200, 30)).violated


def test_what_is_not_checked_is_said():
    crowded = lattice(" - ".join(f"where(i == {k}, u[i], 0)" for k in range(10, 40)))
    assert "not checked: the equations single out 6 more" in rtm.check(crowded)
    assert "not checked: β is unknown" in rtm.check(scalar("sign(t - 0.3) - X"))
    assert "Not checked: consistency" in rtm.check({"next": EULER}, model=chain(150, lambda k, x: 0.3))


def test_an_implicit_taming_on_an_index_is_said_to_be_unmeasured():
    tamed = rtm.Scheme(name="tamed", stages={"y": f"x + h*drift(t, y)/(1 + h*norm(x)^2) + {W}"}, next="y")
    model = lattice("u[i]^3", params={"N": 3})
    ds = rtm.run(model=model, schemes=[tamed], n=[8, 16], paths=16, reference={"n": 256}, out="s.zarr")
    assert "not checked for tamed: the share of the drift that taming removes" in rtm.rates(ds).attrs["notes"]


def test_the_report_says_what_was_not_checked():
    frozen = rtm.Scheme(name="frozen", next=f"x + h*{F}/(1 + norm(x)^2/n) + {W} + {M}")
    model = scalar("r*X*(1 - X/1e9)", "0.2*X", 1e8, params={"r": [1, 2, 3, 4, 5, 6]})
    ds = rtm.run(model=model, schemes=[frozen], n=[8, 16], paths=16, reference={"n": 256}, out="s.zarr")
    notes = rtm.rates(ds).attrs["notes"]
    assert "not checked for frozen: the highest possible order" in notes and "of 6 were tried" in notes
