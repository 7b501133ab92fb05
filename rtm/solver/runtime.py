"""The names that generated kernels import."""

from rtm.noise import WINDOW  # noqa: F401
from rtm.noise.areas import area_between  # noqa: F401
from rtm.noise.philox import normals, uniforms  # noqa: F401
from rtm.simd import LANES, ROW_BYTES  # noqa: F401
from rtm.simd.language import WIDTH, records  # noqa: F401
from rtm.simd.library import *  # noqa: F403
from rtm.simd.pack import load, load_slim, prefetch, read, read_integer, spread, store, store_slim  # noqa: F401
from rtm.solver import banded, lookup  # noqa: F401
from rtm.solver.newton import eliminate  # noqa: F401
from rtm.solver.tables import CELL, GRID, SOURCE, WALK

NAN = float("nan")
walk_at, grid_at, cell_at, source_at = map(records, (WALK, GRID, CELL, SOURCE))
