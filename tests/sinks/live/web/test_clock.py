import random
from fractions import Fraction
from itertools import pairwise

import pytest

from retinex_stream.sinks.live.web.clock import StreamClock, stream_rate

NTSC = Fraction(30000, 1001)


@pytest.mark.parametrize(
    ("stated", "real", "expected"),
    [(15, 15, 15), (NTSC, 30, NTSC), (25, 10, 10), (None, 20, 20), (5, 5, 10), (25, 0.2, 8)],
)
def test_the_rate_is_the_cameras_own_whatever_it_states(stated, real, expected):
    chance = random.Random(0)
    times = [(n + chance.uniform(-0.2, 0.2)) / real + 60 * (n > 9) for n in range(30)]
    assert stream_rate(stated and Fraction(stated), times) == expected


def test_jitter_and_a_stall_leave_even_steps_on_the_cameras_clock():
    clock, chance = StreamClock(Fraction(15)), random.Random(0)
    times = [clock.place(7 + n / 15 + chance.uniform(0, 0.02), n / 15) for n in range(20)]
    assert times == [Fraction(n, 15) for n in range(20)]
    assert clock.repeat(22.4 / 15) == Fraction(22, 15)
    late = [clock.place(7 + n / 15, 23 / 15) for n in range(20, 25)]
    assert late == [None, None, None, Fraction(23, 15), Fraction(24, 15)]


def test_a_camera_that_speeds_up_loses_no_frame_and_the_clock_does_not_run_ahead():
    clock = StreamClock(Fraction(15))
    times = [clock.place(n / 30, n / 30) for n in range(300)]
    assert all(early < late for early, late in pairwise(times))
    assert times[-1] == pytest.approx(10, abs=0.1)
