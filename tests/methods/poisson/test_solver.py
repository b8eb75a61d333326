import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from retinex_stream.methods.poisson.fftw_plans import row_plans
from retinex_stream.methods.poisson.solver import solve_poisson
from tests.reference import poisson

MEASURE = """
from retinex_stream.methods.poisson import fftw_plans as planning
planning._MEASURE_LIMIT = 60  # FFTW keeps no wisdom from a measurement that is cut short
plans = planning.row_plans(96)
known = plans.measured
with plans.borrow(1 << 40) as first:
    if plans.measuring:
        plans.measuring.join()
with plans.borrow(1) as second:
    print(known, plans.measured, first is second)
"""


@given(st.integers(1, 150), st.integers(1, 150), st.sampled_from([0.0, 0.15, 4.0]))
@example(1, 1, 0.0)
@example(1, 7, 0.0)
@example(131, 1, 0.0)
@example(1080, 1920, 0.0)
def test_the_solution_is_that_of_the_two_dimensional_dct(height, width, screening):
    picture = np.random.default_rng(0).integers(0, 12, (height, width)).cumsum(axis=1) % 256
    field = poisson.divergence(picture, 4)
    planes = field[None].astype(np.float32)
    solve_poisson(planes, screening)
    found = planes[0] - (0 if screening else planes[0].mean(dtype=float))
    np.testing.assert_allclose(found, poisson.solve(field, screening), atol=0.05)


@pytest.mark.parametrize("screening", [0, 0.6])
@pytest.mark.parametrize(
    "size", [*((height, 23) for height in range(5, 13)), (510, 2040), (1080, 1920)]
)
def test_folding_twice_holds_at_every_parity_and_on_large_planes_of_noise(size, screening):
    field = poisson.divergence(np.random.default_rng(0).integers(0, 256, size), 4)
    planes = field[None].astype(np.float32)
    solve_poisson(planes, screening)
    found = planes[0] - (0 if screening else planes[0].mean(dtype=float))
    assert np.abs(found - poisson.solve(field, screening)).max() < (0.1 if size[0] > 99 else 0.05)


def test_plans_are_cached_for_each_width_and_never_shared():
    assert row_plans(50) is row_plans(50)
    with row_plans(50).borrow(1) as first, row_plans(50).borrow(1) as second:
        assert not np.shares_memory(first.input_array, second.input_array)


@pytest.mark.parametrize("damage", [b"\xff\x00", b"[1]", b'["(fftw", "(", ""]', b"{}"])
def test_wisdom_is_measured_in_the_background_kept_and_may_be_damaged(tmp_path, damage):
    def run():
        environment = {**os.environ, "RETINEX_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", MEASURE], env=environment, text=True)

    (tmp_path / "fftw-wisdom.json").write_bytes(damage)
    assert run() == "False True False\n"
    assert run() == "True True True\n"
