import time
from types import SimpleNamespace

import pytest

from retinex_stream.core import freshness as module
from retinex_stream.core.freshness import Freshness, StallTimer


def after(times):
    freshness = Freshness()
    for moment in times:
        freshness.note(moment)
    return freshness


@pytest.mark.parametrize(
    ("age", "notice"),
    [
        (None, "No picture yet"),
        (0.99, ""),
        (1.01, "Not live - picture is 1 s old"),
        (200, "Not live - picture is 3 min old"),
        (90_000, "Not live - picture is 25 h old"),
    ],
)
def test_the_notice_gives_the_age(age, notice):
    assert after([0, 0.04, 0.08]).notice(age) == notice


def test_a_slow_camera_gets_longer_but_an_outage_is_no_excuse():
    assert after([0, 2, 4, 6]).stale_after == 5
    assert after([0, 0.1, 0.2, 60, 60.1]).stale_after == 1
    assert after([0, 0.1, 60]).stale_after == 1


def test_the_rate_falls_to_zero_when_frames_stop():
    def rate(until):
        return after(until - index / 15 for index in reversed(range(30))).fps()

    assert rate(time.monotonic() + 60) == pytest.approx(15)
    assert rate(time.monotonic() - 2) == 0


def test_a_stall_is_a_wait_that_has_begun_and_lasted_its_limit(monkeypatch):
    def is_stalled_at(moment):
        clock.monotonic = lambda: moment
        return timer.is_stalled

    monkeypatch.setattr(module, "time", clock := SimpleNamespace())
    timer = StallTimer()
    assert not is_stalled_at(100)
    timer.start()
    assert (is_stalled_at(104.9), is_stalled_at(105)) == (False, True)
    assert not timer.start().is_stalled
    timer.stop()
    assert not is_stalled_at(1000)
