"""The gate with a real filter, driven frame by frame, and then inside a server."""

import asyncio
import time
from dataclasses import replace
from fractions import Fraction
from itertools import count, pairwise

import numpy as np
import pytest

from retinex_stream.apps.serve import gate as gates
from retinex_stream.core.frame import Frame
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.engine.tuner import Tuner
from retinex_stream.sinks.live.web import demand
from retinex_stream.sinks.live.web.demand import View
from retinex_stream.sinks.live.web.latest_picture import LatestPicture
from retinex_stream.sources.inputs import open_live
from tests.support.rtsp import RtspCamera, wait_until
from tests.support.served import Served, has_stale_notice, has_unenhanced_label, pixels

GRID, ALONE = View(640), View()


class Rig:
    """A dim, noisy 1280x144 camera, whose pipeline's threads the test stands in for."""

    def __init__(self, method=None, scale=1.0, **options):
        async def made():
            return LatestPicture(source.describe)

        source, self.tuner = open_live("demo"), Tuner(resolve_settings(method, None, options), 1)
        self.latest = asyncio.run(made())
        self.pipeline = self.tuner.connect(source, [])
        self.gate = gates.ViewerGate(self.latest, scale, self.pipeline, self.tuner)
        self.numbers, self.chance, self.light = count(), np.random.default_rng(0), 1.0

    def film(self, frames=1):
        """What viewers are shown of the next frames."""
        shown = []
        for _ in range(frames):
            ramp = 16 + self.light * np.linspace(10, 30, 1280)
            luma = (ramp + self.chance.normal(0, 2, (144, 1280))).round().astype(np.uint8)
            grey = np.full((72, 640), 128, np.uint8)
            frame = Frame((luma, grey, grey), "yuv", chroma_shift=(1, 1), full_range=False)
            timing = {"pts": next(self.numbers), "time_base": Fraction(1, 15)}
            if self.gate.admits(frame := replace(frame, received=time.monotonic(), **timing)):
                self.latest.write(*self.gate.enhance(self.pipeline.enhancer, frame))
                shown.append(self.latest.shown.frame.planes[0].astype(float))
        return shown


@pytest.fixture(autouse=True)
def without_timers(monkeypatch):
    monkeypatch.setattr(demand, "_LINGER", 0)
    monkeypatch.setattr(gates, "_RUN_UP", 600)


@pytest.mark.parametrize(("scale", "full"), [(1, (144, 1280)), (0.75, (108, 960))])
def test_the_filter_runs_at_the_widest_viewers_size_or_not_at_all(scale, full):
    rig = Rig("balance", scale)
    assert len(rig.film(5)) == 1  # which shows that the filter works
    assert not rig.latest.notice and not rig.latest.shown.suits(GRID)
    with rig.latest.demand.of(GRID):
        assert rig.film()[0].shape == (72, 640)
        assert rig.latest.shown.suits(GRID) and not rig.latest.shown.suits(ALONE)
        with rig.latest.demand.of(ALONE):
            assert rig.film()[0].shape == full
        assert rig.film()[0].shape == (72, 640)
    assert not rig.film(3)
    rig.gate.finish()
    assert rig.latest.shown.suits(ALONE) and rig.latest.shown.is_enhanced


def test_a_new_viewers_first_picture_is_denoised_like_later_ones():
    def grain(picture):
        return picture.std(axis=0).mean()

    rig = Rig()
    rig.film(10)
    with rig.latest.demand.of(ALONE):
        shown = rig.film(20)
        rig.pipeline.enhancer.reset()
        [unsettled] = rig.film()
    assert shown[0].mean() == pytest.approx(shown[-1].mean(), abs=1.5)
    assert grain(shown[0]) - grain(shown[-1]) < 0.5 * (grain(unsettled) - grain(shown[-1]))


def test_from_the_grid_to_one_camera_the_brightness_does_not_jump():
    rig = Rig(smoothing=4)
    with rig.latest.demand.of(GRID):
        rig.film(20)
        for rig.light in np.linspace(1, 0.6, 12):  # the exposure now lags behind the light
            before = rig.film()
        with rig.latest.demand.of(ALONE):
            levels = [picture.mean() for picture in before + rig.film(35)]
    assert levels[-1] - levels[0] > 5  # what a fresh filter would have jumped by
    assert max(abs(late - early) for early, late in pairwise(levels)) < 1.5


def test_frames_that_come_during_a_slow_start_do_not_stand_in_for_it(monkeypatch):
    def slow_run_up(*_):
        admitted.append(rig.film())

    rig, admitted = Rig("balance"), []
    rig.film(3)
    monkeypatch.setattr(rig.gate, "_run_up", slow_run_up)
    monkeypatch.setattr(gates, "_LONGEST_START", 600)
    with rig.latest.demand.of(ALONE):
        assert len(rig.film(2)) == 2
    assert admitted == [[]]


def test_a_camera_that_is_left_while_it_prepares_goes_on_until_it_is_live():
    rig = Rig("balance")
    rig.film(3)
    rig.latest.write_unenhanced(Frame.from_array(np.zeros((36, 64), np.uint8)))
    assert len(rig.film(3)) == 1
    assert rig.latest.shown.is_enhanced


def test_options_that_count_pixels_shrink_with_the_picture():
    rig = Rig("msr", sigmas=[20, 80])
    with rig.latest.demand.of(GRID):
        rig.tuner.choose_preset("custom")
        rig.film()
        assert rig.pipeline.enhancer.sigmas == (10, 40)
    with rig.latest.demand.of(ALONE):
        rig.film()
    assert list(rig.pipeline.enhancer.sigmas) == rig.tuner.settings.options["sigmas"] == [20, 80]


def test_an_unwatched_camera_stays_live_and_gives_its_last_frame_enhanced_once_it_stalls(tmp_path):
    with RtspCamera() as camera, Served(tmp_path, camera.url) as server:
        server.wait_for_rest("127.0.0.1")
        assert server.health()["status"] == "ok"
        camera.freeze()
        wait_until(lambda: server.health()["status"] == "down")
        rgb = pixels(server.get("/snapshot/127.0.0.1.jpg").body)
    assert has_stale_notice(rgb) and not has_unenhanced_label(rgb)
    assert rgb[-20:].mean() > 16  # the camera's own is 11, as the notice halves it
