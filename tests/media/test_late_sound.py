"""A camera's sound may begin well after its picture, or never."""

import io
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from retinex_stream.media.containers import CONTAINERS, PUBLISHED
from retinex_stream.media.encoding import DEFAULT_ENCODING
from retinex_stream.media.raw_sound import SAMPLE_RATE, SoundPacker
from retinex_stream.media.streams import Streams
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.live.web.fragments import LIVE_MP4
from tests.support.live import flat_frame, loudness, pictures

RATE, SECONDS = 20, 2
STREAMS = Streams(live=True, frame_rate=Fraction(RATE), sound_channels=1)
KINDS = {"published": PUBLISHED, "page": LIVE_MP4} | {
    name: CONTAINERS[name] for name in (".ts", ".mp4", ".mkv", ".webm")
}


def tone():
    """For as long as one frame."""
    samples = (9000 * np.sin(np.arange(SAMPLE_RATE // RATE) * np.pi / 30)).astype(np.int16)
    sound = av.AudioFrame.from_ndarray(samples[None], "s16", "mono")
    sound.sample_rate = SAMPLE_RATE
    return sound


@pytest.mark.parametrize("begins", [0, 0.5, SECONDS])
@pytest.mark.parametrize("kind", KINDS)
def test_the_stream_goes_on_and_the_sound_keeps_its_time(kind, begins, tmp_path):
    writer = Writer(SimpleNamespace(describe=lambda: STREAMS), KINDS[kind], DEFAULT_ENCODING)
    packer, stream, path = SoundPacker(), io.BytesIO(), tmp_path / "stream"
    writer.open(SimpleNamespace(write=stream.write), flat_frame(50, 0))
    for time in np.arange(SECONDS * RATE) / RATE:
        for packet in packer.pack(tone(), time) if time >= begins else ():
            writer.write_packet(packet)
        writer.write(flat_frame(50, time))
    writer.close()
    path.write_bytes(stream.getvalue())

    shown, heard = pictures(path), loudness(path)
    assert len(shown) == SECONDS * RATE
    assert heard[-1][0] - shown[0][0] == pytest.approx(SECONDS, abs=0.05)
    first = next((time - shown[0][0] for time, peak in heard if peak > 0.1), SECONDS)
    assert first == pytest.approx(begins, abs=0.05)
