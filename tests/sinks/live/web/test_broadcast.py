import asyncio
import weakref
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from retinex_stream.core.frame import Frame
from retinex_stream.media.streams import Streams
from retinex_stream.sinks.live.web import broadcast
from retinex_stream.sinks.live.web.broadcast import Broadcasts
from retinex_stream.sinks.live.web.demand import View
from retinex_stream.sinks.live.web.latest_picture import LatestPicture, Shown
from retinex_stream.sinks.live.web.mp4 import Mp4Encoder
from tests.support.live import flat_frame
from tests.support.served import decoded


def watch(conversation):
    """Run `conversation(broadcasts)` while a camera films."""

    async def film(latest):
        while True:
            await asyncio.sleep(0.01)
            latest.write(*[flat_frame(99, latest.shown.number / 100)] * 2)

    async def main():
        latest = LatestPicture(lambda: Streams(frame_rate=Fraction(100)))
        camera = asyncio.create_task(film(latest))
        await latest.wait(View(), 0, 60)
        result = await conversation(Broadcasts(latest))
        camera.cancel()
        return result

    return asyncio.run(main())


def test_a_newcomer_does_not_wait_for_the_next_regular_keyframe():
    async def conversation(broadcasts):
        with broadcasts.watch(View()) as first:
            await first.next()
            with broadcasts.watch(View()) as second:
                assert (await second.next())[0].is_keyframe
        return broadcasts.encoded

    assert watch(conversation) <= 4  # regular keyframes are 100 frames apart


def test_a_slow_viewer_skips_ahead_to_a_keyframe_and_a_quick_one_misses_nothing(monkeypatch):
    monkeypatch.setattr(broadcast, "_LONGEST_BACKLOG", 0.3)

    async def conversation(broadcasts):
        with broadcasts.watch(View()) as quick, broadcasts.watch(View()) as slow:
            seen, late = [await quick.next()], [await slow.next()]
            while seen[-1][0].time < 0.8:
                seen.append(await quick.next())
            assert broadcasts.encoded - len(seen) <= 1
            return seen, [*late, await slow.next(), await slow.next()]

    seen, late = watch(conversation)
    assert [follows_gap for _, follows_gap in seen] == [True] + [False] * (len(seen) - 1)
    assert [follows_gap for _, follows_gap in late] == [True, True, False]
    frames = decoded([late[0][0].header, *(fragment.data for fragment, _ in late)])
    assert len(frames) == 3
    assert frames[1].key_frame
    assert frames[1].time >= 0.5


def test_one_stream_keeps_its_size_colours_and_rising_clock_whatever_the_camera_does():
    colour = (200, 60, 30)
    frames = [
        Frame.from_array(np.full((*size, 3), colour, np.uint8)) for size in [(47, 63), (96, 128)]
    ]
    frames += [flat_frame(128, time) for time in (9, 3, 3, None)]
    encoder, fragments = Mp4Encoder((64, 48), False, Fraction(15)), []
    for number, frame in enumerate(frames):
        fragments += encoder.encode(Shown(number, number, frame, frame), "", number / 15, False)
    encoder.close()
    played = decoded([fragments[0].header, *(fragment.data for fragment in fragments)])
    assert [(frame.width, frame.height) for frame in played] == [(64, 48)] * 5
    assert all(early.time < late.time for early, late in pairwise(played))
    assert [frame.time for frame in played] == pytest.approx([f.time for f in fragments], abs=1e-3)
    for frame, wanted in zip(played, [colour, colour, 128, 128, 128], strict=True):
        assert np.abs(frame.to_ndarray(format="rgb24").astype(int) - wanted).max() <= 5


def test_an_encoder_is_freed_without_waiting_for_the_collector():
    encoder, frame = Mp4Encoder((64, 48), False, Fraction(15)), flat_frame(0, 0)
    encoder.encode(Shown(1, 0, frame, frame), "", 0, True)
    encoder.close()
    writer = weakref.ref(encoder._writer)
    del encoder
    assert writer() is None
