import json
import shutil
import subprocess
import sys
from pathlib import Path

import google_crc32c
import numpy as np
import pytest
import xarray as xr
import zarr
from support import ROOT, SMALL, assert_same_paths, small, snapshot, words

import rtm
from rtm.faults import BadInput, Failure
from rtm.store import FORMAT_VERSION

FIXTURE = ROOT / "tests" / "store" / "format-1.zarr"
PLAIN = """
import sys, xarray
ds = xarray.open_zarr("s.zarr").load()
assert not any(name.startswith("rtm") for name in sys.modules)
print(dict(ds.solution.sizes))
"""


def test_plain_xarray_opens_it_without_a_warning_and_sees_the_same_dataset():
    ds = small(**{"model.params.a": [0.5, 0.1]}, seeds=[3, 1])
    shown = subprocess.run([sys.executable, "-W", "error", "-c", PLAIN], capture_output=True, text=True)
    assert shown.stderr == ""
    assert shown.stdout.strip() == "{'scheme': 1, 'n': 2, 'a': 2, 'seed': 2, 'path': 10, 'time': 5, 'state': 1}"
    plain = xr.open_zarr("s.zarr")
    assert_same_paths(ds, plain)
    assert plain.attrs == ds.attrs and set(plain.variables) == set(ds.variables)
    np.testing.assert_array_equal(plain.solution_done, ds.solution_done)
    assert ds.reference.dims == ("a", "seed", "path", "time", "state")
    assert ds.brownian.dims == ("seed", "path", "time", "noise")
    for file in Path("s.zarr").rglob("zarr.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)


@pytest.mark.filterwarnings("error", "ignore::rtm.StudyWarning")
def test_a_model_without_noise_and_with_awkward_names():
    model = rtm.Model(state={"ξ": 1}, params={"n": [1, 2], "time": [3], "xi": [1, 2]}, drift={"ξ": "-n*time*xi*ξ"})
    ds = small(model=model, schemes="tamed_euler", xi=[0, 1])
    assert ds.solution.dims[2:6] == ("param_n", "param_time", "param_xi", "xi")
    assert xr.open_zarr("s.zarr").load().brownian.shape == (1, 10, 5, 0)
    assert rtm.errors(ds).error.shape == (1, 2, 2, 1, 2, 2)


def test_nan_is_a_result_and_is_not_computed_again():
    ds = small(model={"state": {"X": -1}, "drift": {"X": "sqrt(X)"}})
    before = snapshot("s.zarr")
    assert np.isnan(ds.solution[..., 1:, :]).all() and (ds.solution_done == 10).all()
    rtm.run(out="s.zarr")
    assert snapshot("s.zarr") == before


def test_it_can_be_moved_and_is_only_read_by_an_analysis(cli):
    expected = rtm.errors(small())
    Path("s.zarr").rename("elsewhere")
    before = snapshot("elsewhere")
    assert [cli(command, "elsewhere").status for command in ("report", "status", "verify")] == [0, 0, 0]
    assert cli("run", "out=elsewhere", "report=false").status == 0
    xr.testing.assert_identical(rtm.errors(rtm.open_study("elsewhere")), expected)
    assert snapshot("elsewhere") == before and not Path("elsewhere/.rtm").exists()


def edit_attributes(change):
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    change(root["attributes"])
    Path("s.zarr/zarr.json").write_text(json.dumps(root))


def test_a_newer_format_is_refused(cli):
    small()
    edit_attributes(lambda attributes: attributes.update(format_version=FORMAT_VERSION + 1))
    for arguments in ("report", "s.zarr"), ("status", "s.zarr"), ("verify", "s.zarr"), ("run", "out=s.zarr"):
        status, _, err = cli(*arguments)
        assert status == 2 and f"format version {FORMAT_VERSION + 1}" in err and "upgrade" in err


def test_changed_settings_are_noticed():
    small()
    edit_attributes(lambda attributes: attributes["model"]["params"].update(a=0.7))
    with pytest.raises(Failure, match="changed or damaged"):
        rtm.open_study("s.zarr")


@pytest.mark.filterwarnings("ignore")
def test_a_copy_made_by_xarray_is_not_mistaken_for_a_damaged_store(cli):
    expected = rtm.errors(small().sel(n=[8]))
    rtm.open_study("s.zarr").sel(n=[8]).to_zarr("copy.zarr")
    status, _, err = cli("verify", "copy.zarr", "--repair")
    assert status == 2 and "another tool" in err
    np.testing.assert_array_equal(rtm.errors(xr.open_zarr("copy.zarr")).error, expected.error)


def test_what_is_not_a_store_is_never_overwritten(cli):
    Path("thesis").mkdir()
    Path("thesis/chapter.tex").write_text("mine")
    before = snapshot(".")
    for out in "thesis", "thesis/chapter.tex", "thesis/chapter.tex/below":
        assert cli("run", *words(SMALL), f"out={out}").status == 2
    assert snapshot(".") == before
    with pytest.raises(BadInput, match="no store"):
        rtm.open_study("nothing")


def test_the_format_1_fixture_opens_verifies_and_extends(cli):
    shutil.copytree(FIXTURE, "old.zarr")
    old = rtm.open_study("old.zarr").load()
    assert old.attrs["format_version"] == 1 and old.solution.shape == (1, 2, 2, 1, 3, 5, 2)
    assert np.isfinite(rtm.errors(old).error).all()
    status, out, _ = cli("verify", "old.zarr")
    assert status == 0 and "18 identical" in out
    grown = rtm.run(out="old.zarr", n=2, paths=5, schemes="euler", beta=0.3)
    assert_same_paths(grown.sel({name: old[name] for name in ("scheme", "n", "beta", "path")}), old)
    assert_same_paths(grown, rtm.run(model=grown.attrs["model"], **grown.attrs["settings"], out="new.zarr"))


def test_a_store_with_noise_1_and_a_short_final_time_keeps_its_areas(cli):
    shutil.copytree(FIXTURE.with_name("noise-1.zarr"), "old.zarr")
    old = rtm.open_study("old.zarr").load()
    grown = rtm.run(out="old.zarr", n=4, paths=3)
    assert cli("verify", "old.zarr").status == 0 and grown.attrs["noise_version"] == 1
    np.testing.assert_allclose(grown.solution.sel(n=4)[0, 0, :2], old.reference[0], rtol=0, atol=1e-17)
    # A new store has the new noise: the same Brownian paths, and other areas.
    new = rtm.run(study="old.zarr", out="new.zarr")
    assert new.attrs["noise_version"] == 2 and new.brownian.equals(grown.brownian)
    assert_same_paths(new, rtm.run(model=new.attrs["model"], **new.attrs["settings"], out="fresh.zarr"))
    assert not np.allclose(new.reference, grown.reference, rtol=1e-6)


def test_the_format_2_fixture_opens_verifies_and_extends(cli):
    shutil.copytree(FIXTURE.with_name("format-2.zarr"), "old.zarr")
    old = rtm.open_study("old.zarr").load()
    assert np.isfinite(rtm.errors(old).reference_error).all() and "unaudited" not in cli("report", "old.zarr").out
    assert "11 identical" in cli("verify", "old.zarr").out
    assert_same_paths(rtm.run(out="old.zarr", n=4).sel(n=old.n), old)


def test_the_format_3_fixture_opens_verifies_and_extends(cli):
    shutil.copytree(FIXTURE.with_name("format-3.zarr"), "old.zarr")
    old = rtm.open_study("old.zarr").load()
    np.testing.assert_array_equal(rtm.rates(old).predicted, [0.5, np.nan])
    assert "13 identical" in cli("verify", "old.zarr").out
    assert_same_paths(rtm.run(out="old.zarr", n=4, schemes="hjk_euler").sel(n=old.n), old)


def test_the_format_4_fixture_opens_verifies_and_extends(cli):
    shutil.copytree(FIXTURE.with_name("format-4.zarr"), "old.zarr")
    old = rtm.open_study("old.zarr").load()
    assert old["input-I"].values.tolist() == [1, -1, 2] and old.brownian.shape == (2, 1, 2, 2, 4)
    assert "22 identical" in cli("verify", "old.zarr").out
    assert_same_paths(rtm.run(out="old.zarr", n=4).sel(n=old.n), old)


def test_the_format_5_fixture_opens_verifies_and_extends(cli):
    shutil.copytree(FIXTURE.with_name("format-5.zarr"), "old.zarr")
    old = rtm.open_study("old.zarr").load()
    assert old.attrs["format_version"] == 5 and cli("verify", "old.zarr", "--every-chunk").status == 0
    assert_same_paths(rtm.run(out="old.zarr", n=1, paths=4).sel(n=old.n, path=old.path), old)


def test_a_checksum_is_what_the_manual_says():
    ds = small(batch=4, **{"model.params.a": [0.5]})
    values = ds.solution.sel(scheme="euler", n=8, a=0.5, seed=0).values[8:]
    place = json.dumps([ds.attrs["layout"]["identity"], "solution", "euler", 8, 0.5, 0, 8])
    checksum = google_crc32c.value(values.astype("<f8").tobytes()) ^ google_crc32c.value(place.encode())
    assert ds["checksum-solution"].sel(n=8, block=8).item() == 2 * 2**32 + checksum


def test_zarrs_default_format_changes_nothing():
    with zarr.config.set({"default_zarr_format": 2}):
        ds = small()
    assert_same_paths(xr.open_zarr("s.zarr"), ds)


def test_a_million_paths_in_twenty_cells_stay_under_ten_thousand_files(cli):
    _, out, _ = cli(
        "run", "study=paper", "schemes=[tamed_euler,tamed_milstein]", "n=2^5..2^14", "paths=1e6", "times=4", "--dry-run"
    )
    assert int(out.split(" in ")[1].split()[0].replace(",", "")) < 9900
