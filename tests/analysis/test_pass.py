"""The fused pass: against NumPy, and the same to the bit however it is cut up."""

import pickle
import shutil
from collections import Counter

import mpmath
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rtm
from rtm.analysis import streaming
from rtm.analysis.powers import GROUPS, PathRows
from rtm.analysis.sums import TOP, Wanted, summed
from rtm.store import chunks, place

STUDY = {"model": "crossed_wells", "schemes": ["euler", "tamed_milstein"], "n": [2, 4, 8, 16], "times": 4}
STUDY |= {"paths": 700, "seeds": [0, 1], "reference.n": 128, "model.params.sigma": [0.5, 1.5]}


def rows(values, cuts=()):
    return PathRows(np.split(values, cuts), np.ones(len(values), bool))


def sizes_of(difference):
    sizes = np.concatenate([np.hypot.reduce(np.abs(difference), axis=2, keepdims=True), np.abs(difference)], axis=2)
    sizes[np.logical_or.accumulate(~np.isfinite(sizes[..., 0]), axis=1)] = np.inf
    return np.concatenate([sizes, sizes.max(axis=1, keepdims=True)], axis=1)


def log_sum(sizes, p):
    return np.logaddexp.reduce(p * np.log(sizes), axis=0, initial=-np.inf)


@settings(max_examples=40)
@given(
    st.integers(1, 400),
    st.sampled_from([1, 2, 5]),
    st.sampled_from([(2.0,), (1.0, 3.7), (1000.0,)]),
    st.sampled_from([1e-290, 1e-160, 1.0, 1e160, 1e290]),
    st.integers(0, 2),
    st.integers(0, 99),
)
def test_the_kernels_sums_are_numpys(paths, states, ps, unit, lost, first):
    random = np.random.default_rng(paths)
    x, y = unit * random.lognormal(0, 3, (2, paths, 4, states))
    x[:, 0] = y[:, 0]
    x[random.integers(paths, size=lost), 2, -1] = [np.nan, -np.inf][:lost]
    found, is_lost = summed(rows(x, [paths // 3]), rows(y), first, Wanted(ps, True, True), None)
    with np.errstate(all="ignore"):
        sizes, groups = sizes_of(x - y), (first + np.arange(paths)) % GROUPS
        for k, p in enumerate(ps):
            close = {"rtol": 1e-13, "atol": 1e-12 * p}
            np.testing.assert_allclose(found.log_totals[k], log_sum(sizes, p), **close)
            np.testing.assert_allclose(found.log_squares[k], log_sum(sizes, 2 * p), **close)
            np.testing.assert_allclose(found.log_moments[k], log_sum(sizes_of(x)[:, :-1, 0], p), **close)
            for g in range(GROUPS * (p < 10)):  # beside a huge power of the largest, the other groups' underflow
                np.testing.assert_allclose(found.log_errors[g, k], log_sum(sizes[groups == g], p), **close)
        top = np.log(np.moveaxis(np.sort(sizes, axis=0)[-TOP:], 0, -1))
    np.testing.assert_allclose(np.sort(found.log_top), top, rtol=1e-6)
    assert (is_lost == np.isinf(sizes[:, -1, 0])).all() and (found.paths == np.bincount(groups, minlength=GROUPS)).all()


@pytest.mark.parametrize("kinds", [1, 3, 200])
def test_the_largest_errors_are_found_among_ties(kinds):
    x = np.random.default_rng(kinds).integers(1, kinds + 1, (3000, 5, 1)).astype(float)
    x[:, 1], x[:, 2] = np.sort(x[:, 1], axis=0), -np.sort(-x[:, 2], axis=0)
    found, _ = summed(rows(x), None, 0, Wanted((2.0,), False, False), None)
    np.testing.assert_allclose(found.log_top[:-1, 0], np.log(np.sort(x[..., 0].T)[:, -TOP:]), rtol=1e-6)


def test_a_late_outlier_leaves_the_other_groups_their_sums():
    x = np.full((700, 1, 1), 0.01)
    x[0], x[-1] = 0.01 / 1.07, 0.02
    found, _ = summed(rows(x), None, 0, Wanted((1000.0,), False, False), None)
    assert found.log_errors[1, 0, 0, 0] == pytest.approx(np.log(11) + 1000 * np.log(0.01), rel=1e-13)


def test_errors_that_grow_from_the_least_double_to_the_largest_are_summed():
    x = 2.0 ** np.arange(-1074.0, 1024).reshape(-1, 1, 1)
    found, _ = summed(rows(x), None, 0, Wanted((2.0,), False, False), None)
    assert found.log_totals[0, 0, 0] == pytest.approx(float(mpmath.log(mpmath.mpf(4) ** 1024 / 3)), rel=1e-15)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return [rtm.run(**STUDY, batch=batch, out=tmp_path_factory.mktemp("store")) for batch in (128, 300)]


@pytest.fixture
def short_batches(monkeypatch):
    monkeypatch.setattr(streaming, "BATCH_BYTES", 256 * 5 * 2 * 8)


def everything(ds):
    found = rtm.analyse(ds, [2, 3.5], ["sup", "pathwise"], weak="X*Y")
    frames = (
        found.errors,
        found.rates,
        found.moments,
        found.weak_errors,
        *map(found.errors_by, ("state", "time", "seed")),
    )
    return [frame.drop(columns="seconds", errors="ignore").to_csv() for frame in frames]


@pytest.mark.slow
def test_no_bit_depends_on_chunks_threads_or_how_the_store_was_opened(stores, short_batches, monkeypatch):
    ds, other = stores
    expected = everything(ds)
    for same in other, ds.compute(), ds.chunk(path=90, n=3, time=2), xr.open_zarr(other.encoding["source"]):
        assert everything(same) == expected
    for threads in 1, 5:
        monkeypatch.setattr(streaming, "usable_cores", lambda threads=threads: threads)
        assert everything(ds) == expected


def test_batches_change_only_the_last_bits_of_errors_and_of_their_tails_allowance(stores, monkeypatch):
    whole = rtm.errors(stores[0], 8, by="state")
    monkeypatch.setattr(streaming, "BATCH_BYTES", 256 * 5 * 2 * 8)
    xr.testing.assert_allclose(rtm.errors(stores[0], 8, by="state"), whole, rtol=1e-11, atol=0)


def test_what_is_shown_alone_is_what_the_whole_analysis_has(stores):
    one = stores[0].sel(scheme="tamed_milstein", sigma=1.5)
    errors, rates, whole = rtm.errors(one), rtm.rates(one), rtm.analyse(one)
    assert errors.high.values.tolist() == whole.errors.high.tolist() and rates.low.item() == whole.rates.low.item()


def test_each_chunk_is_read_once_but_the_references_first(stores, short_batches, monkeypatch):
    reads, read = [], chunks.read
    monkeypatch.setattr(chunks, "read", lambda file, *rest: reads.append(file) or read(file, *rest))
    rtm.rates(stores[0])
    counts = Counter((file.parent.name, file.name) for file in reads)
    assert sum(variable == "solution" for variable, _ in counts) == 2 * 4 * 2 * 2 * 6
    assert {name for name, count in counts.items() if count > 1} == {("reference", f"c.{i}.0.0.0.0") for i in (0, 1)}


def test_a_changed_dataset_is_not_read_from_its_files(stores):
    ds = stores[0].sel(scheme="tamed_milstein")
    whole = stores[0].assign(solution=2 * stores[0].solution, reference=2 * stores[0].reference)
    np.testing.assert_allclose(rtm.errors(whole).error.sel(scheme="tamed_milstein"), 2 * rtm.errors(ds).error)


def test_a_persisted_dataset_needs_no_store():
    ds = rtm.run(**STUDY | {"paths": 10, "out": "s.zarr"})
    expected, persisted = rtm.errors(ds), ds.persist()
    shutil.rmtree("s.zarr")
    np.testing.assert_array_equal(rtm.errors(persisted).error, expected.error)


def test_plain_xarrays_labels_do_for_a_model_whose_drift_has_landmarks():
    ds = rtm.run(n=[8, 16], paths=10, reference={"n": 256}, out="s.zarr")
    np.testing.assert_array_equal(rtm.errors(xr.open_zarr("s.zarr")).error, rtm.errors(ds).error)


def test_a_copy_of_a_zips_place_opens_it_once_and_only_to_read(stores, monkeypatch):
    archive = place.place_of(shutil.make_archive("s", "zip", stores[0].encoding["source"]))
    openings = []
    monkeypatch.setattr(place, "opened", lambda address, opened=place.opened: openings.append(0) or opened(address))
    copies = [pickle.loads(pickle.dumps(archive / "zarr.json")) for _ in range(3)]
    assert not openings
    assert {copy.read_bytes() for copy in copies} == {(archive / "zarr.json").read_bytes()} and len(openings) == 1
