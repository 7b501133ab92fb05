"""Each warning, on a real study that deserves it and on a near relation that does not."""

import numpy as np
import pytest
from support import codes

import rtm

GBM = {"model": "gbm", "schemes": "milstein", "n": "16..128", "paths": 400, "reference.n": 4096}
WILD = GBM | {"model": rtm.Model("ginzburg_landau", params={"sigma": 7}), "n": "8..256", "reference.n": 2**15}
NEURON = {"model": "fitzhugh_nagumo", "n": "2^9..2^12", "paths": 128, "schemes": "randomized_clipped_milstein"}
EXPLODING = GBM | {"model": rtm.Model(state={"X": 0.9}, drift={"X": "X^2"}), "schemes": "implicit_euler"}
CASES = {
    "diverged": (
        WILD | {"schemes": "euler"},
        {"schemes": ["tamed_euler", "randomized_tamed_milstein", "clipped_milstein"]},
    ),
    "large_error": (WILD | {"schemes": "tamed_milstein"}, {"n": "512..2048"}),
    "reference_diverged": (
        WILD | {"n": 4, "reference.n": 16, "reference.scheme": "euler"},
        {"reference.scheme": "tamed_euler"},
    ),
    "newton_failed": (EXPLODING | {"n": 2}, {"n": 256}),
    "near_reference": (GBM | {"schemes": "euler", "model.params.a": 0, "reference.n": 256}, {"reference.n": 1024}),
    "inaccurate_reference": (
        NEURON | {"reference.scheme": "randomized_tamed_milstein"},
        {"reference.scheme": "randomized_clipped_milstein"},
    ),
    "pre_asymptotic": (NEURON | {"schemes": "randomized_tamed_milstein", "n": "2^5..2^12"}, {"n": "2^12..2^14"}),
    "unsettled": (
        GBM | {"model.params.a": 6, "model.params.b": 0.1, "n": "2..16", "reference": "exact"},
        {"n": "256..2048"},
    ),
    "untamed": (GBM | {"model": rtm.Model("ginzburg_landau", params={"sigma": 0.3})}, {"schemes": "clipped_milstein"}),
    "taming_dominates": (NEURON | {"schemes": "tamed_milstein"}, {"model": "rough_well", "reference.n": 2**16}),
    "heavy_tail": (GBM | {"model.params.b": 3, "reference": "exact"}, {"model.params.b": 0.3}),
    "rounding": (GBM | {"model": "heisenberg", "reference.n": 256}, {"schemes": "euler"}),
    "coarse_times": (GBM | {"model.params.a": -200, "n": "1024..4096", "reference": "exact"}, {"times": 1024}),
    "few_paths": (GBM | {"paths": 20}, {"seeds": range(5)}),
    "few_levels": (GBM | {"n": [16, 32]}, {"n": [16, 32, 64]}),
    "outside_theorem": (GBM | {"model.diffusion.X.w": "0.1*X^2"}, {"model.diffusion.X.w": "0.1*X"}),
}


def rates(settings, kind="final"):
    return rtm.rates(rtm.run(**settings), kind=kind)


@pytest.mark.parametrize("code", CASES)
def test_raised_where_it_should_be_and_only_there(code):
    settings, mend = CASES[code]
    kind = "sup" if code == "coarse_times" else "final"
    assert code in codes(rates(settings, kind))
    assert code not in codes(rates(settings | mend, kind))


def test_a_sound_study_has_no_warning():
    assert not codes(rates(GBM))


def test_the_papers_reference_is_off_by_as_much_as_the_clipped_scheme_at_4096():
    from rtm.diagnosis.findings import analyse

    (curve,) = analyse(rtm.run(**CASES["inaccurate_reference"][0]), kind="final").curves
    assert curve.reference_error == pytest.approx(3.387e-3 / 15, rel=0.1)


def test_levels_that_cannot_be_believed_are_left_out_by_name():
    exact = rates(CASES["rounding"][0])
    assert np.isnan(exact.rate).all() and (exact.left_out == "the error is at rounding level").all()
    near = rates(CASES["near_reference"][0])
    assert near.left_out.values.tolist() == [["", "", "too near the reference", "too near the reference"]]
    wild = rates(CASES["diverged"][0] | {"n": "8..4096"})
    assert "paths diverged" in wild.left_out and np.isfinite(wild.slope[0, -1])
    assert np.isnan(wild.rate).all() and np.isnan(wild.predicted).all()


def test_a_large_state_does_not_make_a_small_ones_error_look_like_rounding():
    assert "rounding" not in codes(
        rates(GBM | {"model": rtm.Model("gbm", state={"Big": 1e15}, drift={"Big": 0}, exact=None)})
    )


def test_a_slow_reference_is_not_trusted():
    slow = {"model": "rough_well", "schemes": "clipped_milstein", "n": "32..1024", "paths": 128, "reference.n": 2**16}
    assert "inaccurate_reference" in codes(rates(slow | {"reference.scheme": "clipped_milstein"}))


def test_rounding_is_told_from_a_small_error_by_whether_it_falls():
    def study(start, drift):
        model = rtm.Model(state={"X": start}, drift={"X": drift})
        return rates({"model": model, "schemes": "euler", "n": "2^12..2^14", "paths": 1, "reference.scheme": "euler"})

    assert study(1e6 + 1, "1e6 - X").n_used.all()
    assert "rounding" in codes(study(1, 0.1))
