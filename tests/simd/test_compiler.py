import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from rtm.simd import target

ADD = """
import sys
import numpy as np, sympy
from rtm.solver.codegen import pointwise_source
from rtm.solver.simulate import pointwise
x = sympy.Symbol("x0")
print(pointwise(pointwise_source([x + 2], [], [x]), [], np.ones((1, 1)), 1).item(), "rtm.simd.translate" in sys.modules)
"""
DIGEST = """
import hashlib
import rtm
from rtm.simd import target
model = rtm.Model(
    state={"X": "normal(1, 0.1)", "Y": "uniform(0, 1)", "Z": 0.3},
    params={"a": 1.7},
    drift={"X": "exp(-X^2) - X*abs(X)^a + takagi(t, 0.2)", "Y": "tanh(X) + sin(1e12*t) - Y", "Z": "log(2 + cos(Y))"},
    diffusion={"X": {"u": "sin(Y)"}, "Y": {"v": "atan(X)"}},
    growth="a",
)
schemes = "randomized_tamed_milstein", "randomized_implicit_euler", rtm.Scheme(
    stages={"f": "drift_integral(x)/h"},
    next="x + h*f*min(1, (1 + norm(x))/(sqrt(h)*norm(f))) + sum(diffusion(t, x)*(dw + H*dw_tau))",
)
paths = b"".join(rtm.solve(model, s, 96, 70).solution.values.tobytes() for s in schemes)
chain = rtm.Model("allen_cahn", params={"N": 300}, boundary={"u": "erf(I(t))"}, inputs={"I": ([0, 0.3, 1], [0, 2, 1])})
paths += rtm.solve(chain, "randomized_implicit_euler", 8, 70).solution.values.tobytes()
print(target.REGISTER, hashlib.sha256(paths).hexdigest())
"""


def python(script, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", script], env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def said(process):
    out = process.communicate()[0]
    assert process.returncode == 0
    return out.split()


def test_workers_that_start_together_leave_one_sound_file_which_spares_the_next_from_compiling():
    assert {said(p)[0] for p in [python(ADD, RTM_CACHE_DIR="cache") for _ in range(4)]} == {"3.0"}
    assert len(list(Path("cache").iterdir())) == 1
    assert said(python(ADD, RTM_CACHE_DIR="cache")) == ["3.0", "False"]


def test_a_damaged_cache_is_rebuilt():
    said(python(ADD, RTM_CACHE_DIR="cache"))
    (file,) = Path("cache").iterdir()
    sound = file.read_bytes()
    for damaged in b"", sound[:200] + bytes([sound[200] ^ 1]) + sound[201:]:
        file.write_bytes(damaged)
        assert said(python(ADD, RTM_CACHE_DIR="cache")) == ["3.0", "True"]
        assert len(file.read_bytes()) == len(sound) and file.read_bytes() != damaged


def test_a_cache_that_cannot_be_written_is_not_needed():
    Path("file").touch()
    assert said(python(ADD, RTM_CACHE_DIR="file/cache")) == ["3.0", "True"]


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64" or "+avx2" not in target.FEATURES, reason="needs AVX2")
def test_results_are_bit_identical_for_this_processor_for_avx2_and_for_none_in_particular():
    own, avx2 = said(python(DIGEST)), said(python(DIGEST, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=""))
    assert (own[0], avx2[0]) == ("8" if "+avx512f" in target.FEATURES else "4", "4")
    assert own[1] == avx2[1] == said(python(DIGEST, NUMBA_CPU_NAME="generic"))[1]
