"""Pause, step and seek, on a clip whose every frame shows its own number."""

from itertools import islice, pairwise

import numpy as np
import pytest
from PIL import Image

from retinex_stream import FileSource, Frame
from retinex_stream.sources.playback import Playback
from tests.support.numbered import RATE, number_of, numbered_clip

COUNT = 200


@pytest.fixture(scope="module", params=["mp4", "mkv", "ts"])
def clip(request, tmp_path_factory):
    return numbered_clip(tmp_path_factory.mktemp("clip") / f"clip.{request.param}", COUNT)


class Played:
    def __init__(self, path):
        self.playback = Playback(lambda at: FileSource(path, start=at), loop=True)
        self.playback.is_controlled = True
        self.items = iter(self.playback.open())
        self.times, self.sound = [], []

    def frames(self):
        for item in self.items:
            if isinstance(item, Frame):
                self.times.append(item.time)
                yield item
            else:
                self.sound.append(float(item.pts * item.time_base) - (self.times or [0])[-1])

    def take(self, count=1):
        return [number_of(frame.to_array()) for frame in islice(self.frames(), count)]


@pytest.fixture
def played(clip):
    played = Played(clip)
    yield played
    played.playback.close()


def test_a_pause_holds_the_frame_and_playing_goes_on_from_it(played):
    assert played.take(3) == [0, 1, 2]
    played.playback.toggle()
    assert played.take(3) == [2, 2, 2]
    assert [number_of(frame.to_array()) for frame in played.playback.held] == [0, 1, 2]
    played.playback.toggle()
    assert played.take(2) == [3, 4]


def test_steps_go_by_one_frame_either_way_and_stop_at_the_start(played):
    played.take(41)
    played.playback.step(2)
    assert played.take(3) == [41, 42, 42]
    played.playback.step(-45)
    assert played.take(46) == [*range(41, -1, -1), 0, 0, 0, 0]
    played.playback.step(1)
    assert played.take(2) == [1, 1]


def test_seeks_add_up_and_stop_at_either_end(played):
    played.take(11)
    start = played.playback.position
    played.playback.seek(2)
    played.playback.seek(3)
    assert played.take(2) == [10 + 5 * RATE, 11 + 5 * RATE]
    assert played.playback.position == pytest.approx(start + 5 + 1 / RATE)
    played.playback.toggle()
    played.playback.seek(60)
    assert played.take(2) == [COUNT - 1] * 2
    played.playback.step(1)
    assert played.take(2) == [COUNT - 1] * 2
    played.playback.seek(-60)
    assert played.take(2) == [0, 0]


def test_the_clock_runs_on_evenly_and_the_sound_stays_with_it(played):
    for act in (played.playback.toggle, played.playback.toggle, lambda: played.playback.seek(4)):
        played.take(10)
        act()
    played.take(10)
    assert np.allclose([late - early for early, late in pairwise(played.times)], 1 / RATE)
    assert len(played.sound) > 40
    assert np.abs(played.sound).max() < 0.1


def test_a_seek_that_fails_leaves_the_file_playing(tmp_path, caplog):
    played = Played(numbered_clip(tmp_path / "clip.mp4", 50))
    played.take(2)
    played.playback.duration = 60  # as a header may overstate it
    played.playback.seek(30)
    assert played.take(3) == [1, 2, 3]
    assert "cannot go to 30.0 s" in caplog.text
    played.playback.close()


def test_a_photo_is_held_and_takes_no_keys(tmp_path):
    Image.new("RGB", (64, 48)).save(tmp_path / "photo.png")
    played = Played(tmp_path / "photo.png")
    played.playback.toggle()
    played.playback.seek(5)
    assert len({id(frame.planes[0]) for frame in islice(played.frames(), 3)}) == 1
    assert len(played.times) == 3
    played.playback.close()
