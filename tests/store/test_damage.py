from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import assert_same_paths, small

import rtm
from rtm.faults import Failure
from rtm.store import chunks
from rtm.store.reader import Snapshot

CHUNK = "solution/c.0.1.0.1.0.0"


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 4
    file.write_bytes(data)


HARMS = {
    "flipped": flip,
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "emptied": lambda file: file.write_bytes(b""),
    "deleted": Path.unlink,
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "file", [CHUNK, "reference/c.0.2.0.0", "solution_done/c.0.0.0.0", "audit-error/c.0.1.0.0.0.0.0"]
)
def test_damage_is_found_never_analysed_and_repaired(cli, harm, file):
    sound = small(batch=4).load()
    HARMS[harm](Path("s.zarr", file))
    status, out, err = cli("report", "s.zarr")
    assert (status, out) == (1, "") and "rtm verify --repair" in err
    status, out, _ = cli("verify", "s.zarr")
    assert status == 1 and file in out
    assert cli("verify", "s.zarr", "--repair").status == 0
    assert_same_paths("s.zarr", sound)


@pytest.mark.parametrize(
    ("file", "harm"),
    [
        ("n/c.0", "flipped"),
        ("checksum-solution/c.0.0.0.0", "flipped"),
        ("checksum-audit-error/c.0.0.0.0", "deleted"),
        ("time/c.0", "deleted"),
        ("solution/zarr.json", "truncated"),
        ("brownian/c.0.0.0.0", "flipped"),
        ("audit-reference/c.1.2.0.0.0.0", "flipped"),
        ("audit-reference_done/c.0.0.0.0", "deleted"),
    ],
)
def test_the_rest_of_a_store_is_checked_too(cli, file, harm):
    sound = small().load()
    HARMS[harm](Path("s.zarr", file))
    assert cli("verify", "s.zarr").status == 1
    assert cli("verify", "s.zarr", "--repair").status == 0
    assert_same_paths("s.zarr", sound)


def test_wrong_values_under_a_right_checksum_are_caught_by_recomputing(cli):
    sound = small(batch=4).load()
    file = Path("s.zarr", CHUNK)
    file.write_bytes(chunks.encode(wrong := chunks.read(file, (4, 5, 1)) * 1.000001))
    ledger = Snapshot.of(Path("s.zarr")).ledger
    ledger.expect("solution", (0, 1, 0, 1), chunks.Expected(4, chunks.crc_of(wrong)))
    ledger.write(Path("s.zarr"), Path())
    status, out, _ = cli("verify", "s.zarr")
    assert status == 1 and "differs from a fresh computation" in out
    assert cli("verify", "s.zarr", "--repair").status == 0
    assert_same_paths("s.zarr", sound)


def test_a_deleted_chunk_is_not_taken_for_divergence_through_plain_xarray_and_a_run_restores_it():
    sound = small(batch=4).load()
    Path("s.zarr", CHUNK).unlink()
    plain = xr.open_zarr("s.zarr")
    assert np.isnan(plain.solution).any()
    with pytest.raises(Failure, match="missing"):
        rtm.errors(plain)
    assert_same_paths(rtm.run(out="s.zarr"), sound)
