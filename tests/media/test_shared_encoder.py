"""Outputs of one camera, called by hand in the orders that their threads could take."""

import io
from fractions import Fraction
from threading import Thread
from types import SimpleNamespace

import av
import pytest

from retinex_stream.media import shared_encoder
from retinex_stream.media.containers import CONTAINERS
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Streams
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.outputs import open_output
from tests.support.live import flat_frame, pictures
from tests.support.rtsp import wait_until

RATE = 50  # and so a keyframe every 50 frames, unless one is asked for
CAMERA = SimpleNamespace(describe=lambda: Streams(live=True, frame_rate=Fraction(RATE)))
FRAMES = [flat_frame(20 + 2 * number, 7 + number / RATE) for number in range(100)]


def numbers(path):
    """Which of the frames a file shows."""
    return [round((luma.mean() - 20) / 2) for _, luma in pictures(path)]


def feed(sink, frames):
    for frame in frames:
        sink.write(frame, frame)


@pytest.fixture
def encoded(monkeypatch):
    """The frames that have gone into any shared encoder."""
    encode, frames = shared_encoder.VideoEncoder.encode, []

    def counting(self, frame, **keywords):
        frames.append(frame)
        return encode(self, frame, **keywords)

    monkeypatch.setattr(shared_encoder.VideoEncoder, "encode", counting)
    return frames


class Follower:
    """An output that does not lead, as a publisher or a pipe."""

    def __init__(self, path, shared):
        self.path, self.writer = path, Writer(CAMERA, CONTAINERS[".ts"], Encoding(), shared=shared)

    def write(self, frame, original):
        if not self.writer.is_open and self.writer.can_start(frame):
            self.writer.open(self.path, frame)
        if self.writer.is_open:
            self.writer.write(frame)


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_each_frame_is_encoded_once_for_every_container(codec, encoded, tmp_path):
    shared, paths = SharedEncoders(), [tmp_path / f"a.{end}" for end in ("mp4", "mkv", "ts", "mov")]
    sinks = [open_output(path, CAMERA, encoding=Encoding(codec), shared=shared) for path in paths]
    for number, frame in enumerate(FRAMES[:20]):
        for sink in sinks[:: 1 if number % 2 else -1]:
            sink.write(frame, frame)
    assert shared.is_running
    for sink in sinks:
        sink.close(True)

    assert encoded == FRAMES[:20] and not shared.is_running
    for path in paths:
        assert numbers(path) == list(range(20))
        times = [time for time, _ in pictures(path)]
        assert times == pytest.approx([number / RATE for number in range(20)], abs=0.001)
    with av.open(paths[0]) as file:
        assert file.streams.video[0].codec_context.codec_tag == ("hvc1" if "5" in codec else "avc1")


@pytest.mark.parametrize(("other", "count"), [(Encoding("h264"), 5), (Encoding(crf=30), 10)])
def test_only_settings_that_agree_share(other, count, encoded, tmp_path):
    shared = SharedEncoders()
    sinks = [
        open_output(tmp_path / f"{number}.mp4", CAMERA, encoding=encoding, shared=shared)
        for number, encoding in enumerate([DEFAULT_ENCODING, other])
    ]
    for sink in sinks:
        feed(sink, FRAMES[:5])
    for sink in sinks:
        sink.close(True)
    assert len(encoded) == count


@pytest.mark.parametrize("codec", ["h264", "h265"])
@pytest.mark.parametrize("lag", [0, 1, 10])
def test_segments_lose_no_frame_behind_another_output(codec, lag, tmp_path):
    keywords = {"encoding": Encoding(codec), "shared": SharedEncoders()}
    (tmp_path / "parts").mkdir()
    whole = open_output(tmp_path / "whole.mkv", CAMERA, **keywords)
    parts = open_output(tmp_path / "parts/a.ts", CAMERA, segment=1.1, **keywords)
    for number in range(100 + lag):
        feed(whole, FRAMES[number : number + 1])
        feed(parts, FRAMES[number - lag : number - lag + 1] if number >= lag else [])
    parts.close(True)
    whole.close(True)

    first, second = sorted(map(numbers, (tmp_path / "parts").iterdir()))
    assert first + second == list(range(100)) == numbers(tmp_path / "whole.mkv")
    assert len(first) == 55 + lag + 1


def test_a_stuck_recording_holds_up_no_other_output_and_goes_on_cleanly(tmp_path):
    recorder = open_output(tmp_path / "a.mp4", CAMERA, shared=(shared := SharedEncoders()))
    viewer = Follower(tmp_path / "b.ts", shared)
    feed(recorder, FRAMES[:5])
    feed(viewer, FRAMES[:20])
    feed(recorder, FRAMES[19:20])  # its queue has dropped the others, but their packets are kept
    feed(viewer, FRAMES[20:90])
    feed(recorder, FRAMES[89:])  # these are not, and nor is any keyframe
    feed(viewer, FRAMES[90:])
    recorder.close(True)
    viewer.writer.close()

    assert numbers(viewer.path) == list(range(100))
    assert numbers(tmp_path / "a.mp4") == [*range(20), *range(90, 100)]
    assert recorder.frames_written == 30


def test_an_output_that_skips_frames_takes_none_from_a_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_encoder, "_PATIENCE", 60)
    recorder = open_output(tmp_path / "a.mp4", CAMERA, shared=(shared := SharedEncoders()))
    viewer = Follower(tmp_path / "b.ts", shared)
    feed(recorder, FRAMES[:3])
    (hasty := Thread(target=feed, args=(viewer, FRAMES[10:20:3]))).start()
    wait_until(lambda: len(shared._encoders[Encoding("h264")].taps) == 2)
    feed(recorder, FRAMES[3:20])
    hasty.join()
    recorder.close(True)
    viewer.writer.close()

    assert numbers(tmp_path / "a.mp4") == list(range(20))
    assert numbers(viewer.path) == list(range(10, 20))


def test_a_transport_stream_can_be_joined_at_any_keyframe(tmp_path):
    feed(sink := open_output(path := tmp_path / "a.ts", CAMERA, shared=SharedEncoders()), FRAMES)
    sink.close(True)
    data = path.read_bytes()
    with av.open(io.BytesIO(data[len(data) // 188 // 4 * 188 :])) as joined:
        keyframe = next(packet for packet in joined.demux() if packet.is_keyframe)
        assert av.CodecContext.create("h264", "r").decode(keyframe)
