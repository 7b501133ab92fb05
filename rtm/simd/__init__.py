"""Explicit vector arithmetic for Numba, a maths library written in it, and the cache of compiled kernels.

Bit tricks live here and in `noise.philox`. Only IEEE-754 operations are used, and each lane depends on its own inputs
alone, so a result depends neither on the processor, nor on the system's maths library, nor on its neighbours.
"""

LANES = 64  # paths that advance together; a buffer is a sequence of rows of this many doubles
ROW_BYTES = 8 * LANES
SIGNAL_TERMS = 48  # of takagi and weierstrass
