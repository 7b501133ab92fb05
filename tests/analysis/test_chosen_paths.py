"""The audit's samples of the study's own paths: how they are chosen and stored, and what they show of the reference."""

import numpy as np
import pytest
import xarray as xr
from support import codes

import rtm
from rtm.diagnosis.findings import analyse
from rtm.study import definition
from rtm.sweep.choice import sampled

CHOSEN = ["audit-choice", "audit-chosen"]
SMALL = {"schemes": ["euler"], "n": [8, 16], "times": 4, "paths": 300, "reference.n": 256}
TANGLED = rtm.Model(
    state={"X": "normal(1, 0.1)", "Y": "uniform(0, 1)"}, equations=["dX = -X dt + Y dW_1", "dY = sin(X) dW_2"]
)
RING = rtm.Model(index={"i": "1..3"}, state={"u[i]": "normal(0, 1)"}, equations=["du[i] = -u[i] dt + dw[i]"])


@pytest.mark.parametrize("rarity", [0.3, 0.03, 0.003])
def test_the_weights_give_unbiased_means_at_every_rarity(rarity):
    """The event is rare, and happens on half of the paths that rank high. One of the measures is all ties."""
    random = np.random.default_rng(1)
    found = []
    for _ in range(200):
        scores = np.vstack([random.random((2, 8000)), np.zeros(8000)])
        happens = (scores[0] < rarity) & (random.random(8000) < 0.5)
        taken, weights = sampled(-scores, 64, 192)
        assert len(set(taken)) == 256
        found.append((weights @ happens[taken] - happens.sum()) / (4000 * rarity))
    assert abs(np.mean(found)) < 4 * np.std(found) / 200**0.5
    assert np.std(found) < 0.35  # 256 paths at random would give 0.5 at a rarity of 0.03, and 1.6 at 0.003


@pytest.mark.parametrize(
    ("model", "scheme"), [(TANGLED, "randomized_milstein"), (TANGLED, "kruse_wu_milstein"), (RING, "shark")]
)
def test_the_chosen_paths_are_the_studys_own_to_the_bit(model, scheme):
    ds = rtm.run(**SMALL | {"model": model, "reference.scheme": scheme, "paths": 100, "seeds": [3, 7, 2**40]})
    seed, path, _ = ds["audit-choice"].values[0, :, 1].T.astype(int)
    assert len(set(seed)) == 3
    np.testing.assert_array_equal(ds["audit-chosen"].values[0, 0, 0], ds.reference.values[seed, path])


@pytest.mark.slow
def test_neither_the_batch_nor_the_order_of_extension_changes_the_choice(cli):
    whole = SMALL | {"model": "gbm", "model.params.b": [0.3, 0.5], "schemes": ["euler", "milstein"], "seeds": [0, 1]}
    at_once = rtm.run(**whole, batch=300)
    for part in {"n": [8]}, {"schemes": ["milstein"]}, {"paths": 270}, {"seeds": [1]}, {"model.params.b": [0.5]}:
        out = next(iter(part))
        rtm.run(**whole | part, batch=50, out=out)
        xr.testing.assert_equal(rtm.run(**whole, out=out)[CHOSEN], at_once[CHOSEN])
    assert cli("verify", "seeds", "--every-chunk").status == 0


def test_a_store_without_them_says_so_and_gains_them(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(definition, "chosen_samples", lambda *arguments: 0)
        before = rtm.run(**SMALL, model="gbm", out="s").load()
    assert any("fixed paths alone" in note for note in analyse(before).notes)
    after = rtm.run(out="s")
    xr.testing.assert_equal(after[CHOSEN], rtm.run(**SMALL, model="gbm")[CHOSEN])
    xr.testing.assert_equal(after.solution, before.solution)
    assert not any("fixed paths alone" in note for note in analyse(after).notes)


def test_a_damaged_choice_is_found_and_repaired(cli, tmp_path):
    before = rtm.run(**SMALL, model="gbm", out="s")[CHOSEN].load()
    for name in *CHOSEN, "reference":
        next((tmp_path / "s" / name).glob("c.*")).write_bytes(b"")
    assert cli("verify", "s").status == 1
    assert cli("verify", "s", "--repair").status == 0
    xr.testing.assert_equal(rtm.open_study("s")[CHOSEN], before)


def test_a_reference_that_is_wrong_on_one_path_in_five_hundred():
    """A charge in coulombs, and a scheme that holds the coefficients at a cap. Its halvings all agree."""
    model = rtm.Model(T=1e-3, state={"Q": 1e-9}, equations=["dQ = 12*Q dW"], exact={"Q": "1e-9*exp(12*W - 72*t)"})
    capped = rtm.Scheme(name="capped", stages={"y": "min(x, 3e-9)"}, next="x + noise(t, y) + milstein(t, y)")
    settings = {"model": model, "schemes": [capped], "n": "16..128", "times": 4, "paths": 20_000, "reference.n": 2048}
    ds, truth = (rtm.run(**settings, **{"reference.scheme": scheme}) for scheme in (capped, "exact"))
    true = float(np.sqrt(((ds.reference - truth.reference) ** 2).mean(["seed", "path"])).max())
    found = rtm.errors(ds)
    assert 1 / 2 < found.reference_error / true < 2
    assert "inaccurate_reference" in codes(found)


def test_the_references_bias_in_an_exit_time():
    """Brownian motion leaves (−a, a) after a² on average. A grid sees the walls 0.5826·√h farther out (Siegmund)."""
    model = rtm.Model(
        T=32,
        state={"x": 0, "age": 0},
        define={"inside": "where(abs(x) < 2, 1, 0)"},
        equations=["dx = inside dW", "dage = inside dt"],
    )
    ds = rtm.run(model=model, schemes=["euler"], n="32..256", times=4, paths=10_000, **{"reference.n": 4096})
    found = analyse(ds, weak=["age"])
    true = (2 + 0.5826 * (32 / 4096) ** 0.5) ** 2 - 4
    assert 1 / 2 < found.weak[0].reference_error / true < 2
    assert "inaccurate_reference" in [caution.code for caution in found.cautions]
