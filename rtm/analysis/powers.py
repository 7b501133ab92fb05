"""Sums of powers of the distance between two sets of paths, at each time, in one pass and with no copy of them."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rtm.installation import fingerprint
from rtm.simd import record
from rtm.simd.compiler import compiled

GROUPS = 64  # into which the paths are dealt for the jackknife
PACK = 8  # paths at a time, on every processor, so that all add in the same order
FEW_STATES = 3  # that a kernel has written out
HEADROOM = 100  # doublings by which a p-th power may exceed that of its scale
# x and y hold the address of each path, in words. `sums` is by (pack of groups, column, p, lane).
JOB = record(
    "x y paths times states parts ps p_count columns column_count packs ranks sums squares sizes largest pathwise",
    "headroom shrinking",
)
# A value above `limit` needs a closer look: it is above the `ceiling` of the scale, or else above the `floor`, and so
# joins the `count` candidates in `top`.
COLUMN = record("top count", "limit floor ceiling inverse")


@cache
def kernel_source(ps: tuple[float, ...], states: int, parts: int) -> str:
    """The text of the kernel for these powers. Up to FEW_STATES states, the counts are written in as constants."""
    few_states, few_parts = (states, parts) if states <= FEW_STATES else (0, 0)
    return f"""# {fingerprint("analysis")}
from rtm.analysis.kernel import add_up
from rtm.simd.target import REGISTER
REGISTERS = {PACK} // REGISTER
def kernel(address):
    add_up(address, {tuple(enumerate(map(float, ps)))}, {len(ps)}, {few_states}, {few_parts})
"""


class PathRows:
    """Paths that lie in several arrays of (path, time, state), of which those with `keep` count.

    `words` has the address of each kept path, in words of 8 bytes, for the kernel to read it in place.
    """

    def __init__(self, pieces: Sequence[np.ndarray], keep: np.ndarray) -> None:
        self.pieces = [np.require(piece, float, ("C", "A")) for piece in pieces]
        self.keep = keep
        self.shape = pieces[0].shape[1:]
        starts = np.array([piece.__array_interface__["data"][0] // 8 for piece in self.pieces], float)
        counts = np.array([len(piece) for piece in pieces])
        size = np.prod(self.shape)
        origins = starts - size * (counts.cumsum() - counts)  # where path 0 would be, if each piece went back so far
        self.words = (np.repeat(origins, counts) + size * np.arange(len(keep)))[keep]

    def first(self, count: int) -> np.ndarray:
        """A copy of the first `count` kept paths."""
        end = np.flatnonzero(self.keep)[:count][-1] + 1
        starts = np.cumsum([0, *map(len, self.pieces)])
        leading = [piece[: max(0, end - start)] for piece, start in zip(self.pieces, starts)]
        return np.concatenate(leading)[self.keep[:end]]

    def at(self, time: int | slice) -> np.ndarray:
        """A copy of the kept paths' states at this position, or slice, of the stored times."""
        return np.concatenate([piece[:, time] for piece in self.pieces])[self.keep]


class Powers(NamedTuple):
    """What the kernel sums of the distances e between two sets of paths.

    `time` ends with the maximum over time, path by path; `part` is the norm, and then perhaps each state. From its
    first distance that is not finite, a path's are all infinite, and it is `lost`.
    """

    sums: np.ndarray  # (group, p, time, part): Σ (e/scale)^p
    squares: np.ndarray  # (p, time, part): Σ (e/scale)^2p
    log_unit: np.ndarray  # (p, time, part): log scale^p
    top: np.ndarray  # (time, part, rank): the largest e, for the parts that have floors
    lost: np.ndarray  # (path)


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    whole = np.zeros(np.prod(shape) + 8)
    return whole[-whole.ctypes.data % 64 // 8 :][: whole.size - 8].reshape(shape)


def powers(
    x: PathRows, y: PathRows | None, first: int, ps: tuple[float, ...], by_state: bool, floors: np.ndarray, ranks: int
) -> Powers:
    """Sum the p-th powers of the distance between x and y, for each p in `ps`. If y is None, it is zero.

    Paths are dealt in turn into GROUPS groups, and `first` paths came before these.

    `floors` is by (time, part), for the first few parts. Where fewer than `ranks` values exceed one, it stands in for
    the rest, so a floor that is known to be beaten elsewhere saves time.
    """
    times, states = x.shape
    paths = len(x.words)
    ranks = min(ranks, paths)
    parts = 1 + states if by_state and states > 1 else 1
    packs = -(-paths // PACK)
    zero = np.zeros(x.shape)
    words = np.full((2, PACK * packs), float(zero.ctypes.data // 8))  # spare lanes find no distance
    words[0, :paths] = x.words
    if y is not None:
        words[1, :paths] = y.words
    ranked = min(parts, floors.shape[1])
    tops = np.repeat(floors[:, :ranked, None], 2 * ranks + PACK, axis=2)
    unranked = np.empty(1)  # the kernel writes a candidate here, for a column that keeps none
    columns = np.zeros((times + 1, parts), COLUMN)
    columns["inverse"] = 1
    columns["floor"] = np.inf
    columns["top"] = unranked.ctypes.data
    columns["floor"][:, :ranked] = floors[:, :ranked]
    columns["top"][:, :ranked] = tops.ctypes.data + 8 * np.arange(0, tops.size, tops.shape[2]).reshape(tops.shape[:2])
    sums = _aligned(min(packs, GROUPS // PACK), times + 1, parts, len(ps), PACK)
    arrays = {"x": words[0], "y": words[1], "ps": np.array(ps, float), "columns": columns, "sums": sums}
    arrays |= {"squares": _aligned(*sums.shape[1:]), "sizes": _aligned(1 + states, PACK)}
    arrays |= {"largest": _aligned(parts, PACK), "pathwise": np.empty(PACK * packs)}
    fields = {"paths": paths, "times": times, "states": states, "parts": parts, "p_count": len(ps), "ranks": ranks}
    fields |= {"column_count": columns.size, "packs": len(sums), "headroom": 2 ** (HEADROOM / max(ps)), "shrinking": 1}
    fields |= {name: array.ctypes.data for name, array in arrays.items()}
    job = np.array([tuple(fields[name] for name in JOB.names or ())], JOB)
    compiled(kernel_source(ps, states, parts))(job.ctypes.data)

    by_group = np.zeros((GROUPS, len(ps), times + 1, parts))
    groups = (first + np.arange(len(sums) * PACK)) % GROUPS
    by_group[groups.reshape(-1, PACK)] = sums.transpose(0, 4, 3, 1, 2)
    own = slice(None) if states > 1 or not by_state else [0, 0]  # one state's error is its norm
    return Powers(
        by_group[..., own],
        arrays["squares"].sum(axis=-1).transpose(2, 0, 1)[..., own],
        -np.multiply.outer(ps, np.log(columns["inverse"]))[..., own],
        np.sort(tops)[:, own if floors.shape[1] > 1 else slice(None), tops.shape[2] - ranks :],
        np.isinf(arrays["pathwise"][:paths]),
    )
