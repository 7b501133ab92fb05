"""A copy that is refreshed by date is right, and a chunk that is stale or in another's place is damage."""

import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr
from support import ROOT, assert_same_paths, needs, small

import rtm
from rtm.faults import Failure
from rtm.store import chunks
from rtm.store.reader import Snapshot

TOOLS = {"rsync": ["rsync", "-a", "s.zarr/", "rsync"], "cp": ["cp", "-au", "s.zarr/.", "cp"]}
EXTENSIONS = [
    {"n": 2},
    {"n": 1},
    {"paths": 11, "batch": 4},
    {"seeds": 0},
    {"schemes": "clipped_euler"},
    {"model.params.a": 0.1},
    {"xi": 3, "schemes": "tamed_euler"},
    {"paths": 40, "batch": 16},
]


def content(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def swap(first, second):
    Path(first).rename("between")
    Path(second).rename(first)
    Path("between").rename(second)


def refresh():
    for copy, command in TOOLS.items():
        subprocess.run(command, check=True)
        assert content("s.zarr").items() <= content(copy).items(), copy


@needs("rsync")
@pytest.mark.slow
def test_a_copy_is_right_when_it_is_refreshed_after_each_kind_of_extension(cli):
    """The steps follow each other within a second, which is all that rsync can tell apart."""
    small(batch=4, seeds=[1], **{"model.params.a": [0.5]})
    refresh()
    for extension in EXTENSIONS:
        grown = rtm.run(out="s.zarr", report=False, **extension)
        refresh()
        assert_same_paths("rsync", grown)
    assert grown.attrs["layout"]["block"] == 16
    swap("s.zarr/reference/c.0.0.0.0.0", "s.zarr/reference/c.1.0.0.0.0")
    subprocess.run(["rsync", "-ac", "s.zarr/", "rsync"], check=True)
    assert cli("verify", "s.zarr", "--repair").status == 0
    refresh()
    assert_same_paths(xr.open_zarr("cp"), grown)


def test_a_chunk_that_has_not_moved_is_not_copied_again():
    small()
    before = Path("s.zarr/reference/c.0.0.0.0").stat().st_mtime_ns
    rtm.run(out="s.zarr", n=2)
    assert Path("s.zarr/reference/c.0.0.0.0").stat().st_mtime_ns == before


def stale_chunk():
    shutil.copy("s.zarr/solution/c.0.0.0.2.0.0", "earlier")
    rtm.run(out="s.zarr", paths=12, batch=4)
    shutil.copy("earlier", "s.zarr/solution/c.0.0.0.2.0.0")


def arrays_of_another_study():
    small("other.zarr", batch=4, **{"model.params.a": 0.9})
    for array in "solution", "checksum-solution":
        shutil.copytree(f"other.zarr/{array}", f"s.zarr/{array}", dirs_exist_ok=True)


MISHAPS = {
    "two n": lambda: swap("s.zarr/solution/c.0.0.0.1.0.0", "s.zarr/solution/c.0.1.0.1.0.0"),
    "two blocks": lambda: swap("s.zarr/reference/c.0.0.0.0", "s.zarr/reference/c.0.1.0.0"),
    "two arrays": lambda: swap("s.zarr/reference/c.0.0.0.0", "s.zarr/reference_coarse/c.0.0.0.0"),
    "the audit": lambda: swap("s.zarr/audit-error/c.0.0.0.0.0.0.0", "s.zarr/audit-error/c.0.1.0.0.0.0.0"),
    "fewer paths": stale_chunk,
    "another study": arrays_of_another_study,
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_stale_or_misplaced_chunk_is_damage_to_every_reader(cli, mishap):
    small(batch=4)
    MISHAPS[mishap]()
    for arguments in ("report", "s.zarr"), ("verify", "s.zarr"), ("export", "s.zarr", "s.zip"):
        status, out, err = cli(*arguments)
        assert status == 1 and "stale or misplaced" in out + err
    sound = small("sound.zarr", paths=12)
    assert_same_paths(rtm.run(study="s.zarr", out="new.zarr", paths=12), sound)
    assert cli("verify", "s.zarr", "--repair").status == 0
    assert_same_paths(rtm.run(out="s.zarr", paths=12), sound)


@pytest.mark.parametrize("extension", [{"n": 2}, {"paths": 12, "batch": 4}, {"paths": 32, "batch": 16}])
def test_growing_does_not_make_a_misplaced_chunk_pass(extension):
    small(batch=4)
    swap("s.zarr/solution/c.0.0.0.2.0.0", "s.zarr/solution/c.0.1.0.2.0.0")
    grown = rtm.run(out="s.zarr", report=False, **extension)
    if "paths" in extension:  # the chunk had to be read, and was computed again
        assert_same_paths(grown, small("sound.zarr", **extension))
    else:
        with pytest.raises(Failure, match="stale or misplaced"):
            grown.load()


def test_lost_checksums_are_not_taken_from_misplaced_chunks(cli):
    sound = small(batch=1).load()
    swap("s.zarr/solution/c.0.0.0.7.0.0", "s.zarr/solution/c.0.1.0.7.0.0")
    Path("s.zarr/checksum-solution/c.0.0.0.0").unlink()
    assert cli("verify", "s.zarr", "--repair").out.count("differs from a fresh computation") == 2
    assert_same_paths("s.zarr", sound)


def test_a_kill_between_a_checksum_and_its_mark_damages_nothing(cli):
    sound = small(batch=4).load()
    done = Snapshot.of(Path("s.zarr")).ledger.done["solution"]
    Path("s.zarr/solution_done/c.0.0.0.0").write_bytes(chunks.encode(done // 2))
    assert cli("verify", "s.zarr").status == 0
    assert_same_paths(rtm.run(out="s.zarr"), sound)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_an_older_store_can_be_checked_whole_and_gains_checksums_when_it_grows(cli, version):
    for name in "old.zarr", "mixed.zarr":
        shutil.copytree(ROOT / f"tests/store/format-{version}.zarr", name)
    first, last = (min(Path("old.zarr").glob(f"{v}/c.*")).relative_to("old.zarr") for v in ("solution", "reference"))
    assert (
        "add --every-chunk" in cli("verify", "old.zarr").out and cli("verify", "old.zarr", "--every-chunk").status == 0
    )
    swap(f"mixed.zarr/{first}", f"mixed.zarr/{last}")
    assert cli("verify", "mixed.zarr", "--every-chunk").out.count("differs from a fresh computation") == 2
    assert rtm.run(out="old.zarr", seeds=9, report=False).attrs["format_version"] == 5
    assert cli("verify", "old.zarr", "--every-chunk").status == 0
    swap(f"old.zarr/{first}", f"old.zarr/{last}")
    assert "stale or misplaced" in cli("report", "old.zarr").err


def test_an_older_store_that_only_resumes_keeps_its_format(cli):
    shutil.copytree(ROOT / "tests/store/format-4.zarr", "old.zarr")
    before = content("old.zarr")
    next(Path("old.zarr/brownian").glob("c.*")).unlink()
    rtm.run(out="old.zarr", report=False)
    assert content("old.zarr") == before
