"""The rates of the schemes that use more of the path or of the drift, and references that are good enough for them."""

import numpy as np
import pytest
from support import codes, scalar

import rtm

pytestmark = pytest.mark.slow


def test_sriw1_has_order_three_halves_against_the_closed_form():
    found = rtm.rates(
        rtm.run(model="gbm", schemes="sriw1", n="2^4..2^9", paths=4000, reference={"n": 2**9, "scheme": "exact"})
    )
    assert found.predicted == 1.5 and found.rate == pytest.approx(1.5, abs=0.1) and not codes(found)


def test_on_a_rough_drift_the_integral_scheme_has_order_one():
    found = rtm.rates(rtm.run(study="rough_rivals", beta=0.1, paths=500))
    assert found.scheme.values.tolist() == ["integral_milstein", "kruse_wu_milstein", "randomized_tamed_milstein"]
    np.testing.assert_allclose(found.rate, [1, 0.6, 0.6], atol=0.1)
    assert "inaccurate_reference" not in codes(found)


def test_kruse_wu_keeps_its_rate_on_a_kink():
    model = scalar("0.3*takagi(t, beta) - abs(X)", 0.5, 0.1, params={"beta": [0.1, 0.25, 1]}, holder="beta")
    reference = {"n": 2**17, "scheme": "integral_euler"}
    found = rtm.rates(rtm.run(model=model, schemes="kruse_wu_milstein", n="2^7..2^12", paths=500, reference=reference))
    assert found.predicted.values.tolist() == [[0.6, 0.75, 1]]
    np.testing.assert_allclose(found.rate, found.predicted, atol=0.1)


def test_a_reference_of_too_low_an_order_is_named_and_the_advice_mends_it():
    ds = rtm.run(
        model=scalar("sin(X)", 1), schemes="shark", n="2^5..2^10", paths=500, reference={"n": 2**15}, out="s.zarr"
    )
    said = rtm.rates(ds).attrs["warnings"]
    assert "Its order is 1, too low for a scheme of order 1.5. Use `reference.scheme=shark`" in said
    found = rtm.rates(rtm.run(study="s.zarr", reference="shark"))
    assert not codes(found) and found.rate == pytest.approx(1.5, abs=0.05)
    # The reference's own error follows the line through the scheme's.
    assert found.reference_error == pytest.approx(4.42e-5 * (128 / 2**15) ** 1.5, rel=0.5)
