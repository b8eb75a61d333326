import pytest

from retinex_stream import Sink, SinkError
from retinex_stream.sinks.guarded import Guarded


def test_a_failed_sink_is_closed_reported_once_and_opened_again(caplog):
    caplog.set_level("INFO", "retinex_stream")
    calls = []

    class Disk(Sink):
        def write(self, frame, original):
            if frame == "full":
                raise SinkError("the disk is full")
            calls.append(frame)

        def close(self, complete):
            calls.append(complete)

    sink, failures = Guarded("the recording", Disk, retry=0), []
    for frame in ("a", "full", "full", "b"):
        sink.write(frame, frame)
        failures.append(sink.failure)
    sink.close(True)
    assert calls == ["a", False, False, "b", True]
    assert failures == ["", "the disk is full", "the disk is full", ""]
    assert caplog.messages == [
        "the recording has stopped: the disk is full",
        "the recording goes on",
    ]


def test_a_sink_that_must_start_raises_only_for_its_first_frame():
    class Picky(Sink):
        def write(self, frame, original):
            if frame == "bad":
                raise SinkError("no")

    with pytest.raises(SinkError):
        Guarded("it", Picky, must_start=True).write("bad", None)
    sink = Guarded("it", Picky, must_start=True)
    for frame in ("good", "bad"):
        sink.write(frame, None)
    assert sink.failure == "no"
