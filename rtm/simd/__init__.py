"""A small language for vector kernels, a maths library written in it, their compiler and its cache.

Bit tricks live here and in `noise.philox`. Only IEEE-754 operations are used, and each lane depends on its own inputs
alone, so a result depends neither on the processor, nor on the system's maths library, nor on its neighbours.
"""

import numpy as np

LANES = 64  # paths that advance together; a buffer is a sequence of rows of this many doubles
ROW_BYTES = 8 * LANES
SIGNAL_TERMS = 48  # of takagi and weierstrass
PRODUCT_POWERS = 2, 1, 4, 3, 0  # exponents that are done by products, the likeliest first


def record(integers: str, reals: str) -> np.dtype:
    """The type of a record that Python fills and a kernel reads. Each argument names fields, with spaces between."""
    return np.dtype([(n, "i8") for n in integers.split()] + [(n, "f8") for n in reals.split()], align=True)
