import threading
import time
import weakref
from itertools import count

import av
import numpy as np
import pytest

from retinex_stream import Enhancer, Frame, OptionError
from retinex_stream.engine.pipeline import Pipeline
from retinex_stream.sinks.base import Sink
from retinex_stream.sources.base import Source
from tests.support.live import flat_frame
from tests.support.rtsp import wait_until


class Boom(Exception):
    pass


class Numbers(Source):
    """A user's own source: frames whose pts count up. None for `total` never ends."""

    def __init__(self, total=None, *, live=False, then=lambda: None):
        self.refills, self.most_alive = False, 0
        self.live, self.total, self.then = live, total, then
        self.alive, self.closed = weakref.WeakSet(), False

    def __iter__(self):
        for number in count() if self.total is None else range(self.total):
            frame = flat_frame(20, number / 1000)
            self.alive.add(frame)
            self.most_alive = max(self.most_alive, len(self.alive))
            yield frame
        self.then()

    def close(self):
        self.closed = True


class Step:
    """An enhancer that calls `act` and changes nothing."""

    method, looks_ahead = "step", False

    def __init__(self, act=lambda: None):
        self.act = act

    def process(self, frame):
        self.act()
        return frame


class Collector(Sink):
    def __init__(self, act=lambda: None, at_close=lambda: None):
        self.act, self.at_close = act, at_close
        self.seen, self.complete = [], None

    def write(self, frame, original):
        self.act()
        self.seen.append(frame.pts)
        self.widths = frame.width, original.width

    def write_packet(self, packet):
        self.seen.append(bytes(packet))

    def close(self, complete):
        self.complete = complete
        self.at_close()


def boom():
    raise Boom


RUNS = pytest.mark.parametrize("run", [Pipeline.run, Pipeline.run_on_this_thread])


def test_a_file_loses_nothing_to_a_slow_sink():
    source, sinks = Numbers(60), [Collector(), Collector(lambda: time.sleep(0.001))]
    counters = Pipeline(source, Step(), sinks).run()

    assert [sink.seen for sink in sinks] == [list(range(60))] * 2
    assert (counters.read, counters.enhanced, counters.dropped) == (60, 60, 0)
    assert source.closed
    assert all(sink.complete for sink in sinks)


@RUNS
def test_packets_keep_their_place_among_the_frames(run):
    class Mixed(Source):
        def __iter__(self):
            return iter([flat_frame(0, 0), av.Packet(b"sound"), flat_frame(0, 0.001)])

    sink = Collector()
    run(Pipeline(Mixed(), Step(), [sink]))
    assert sink.seen == [0, b"sound", 1]


@pytest.mark.parametrize("stage", ["source", "filter", "sink", "progress"])
def test_a_failure_in_any_stage_reaches_the_caller_and_ends_every_thread(stage):
    before = set(threading.enumerate())
    source = Numbers(5, then=boom) if stage == "source" else Numbers()
    sinks = [Collector(boom) if stage == "sink" else Collector(), Collector()]
    pipeline = Pipeline(source, Step(boom) if stage == "filter" else Step(), sinks)
    with pytest.raises(Boom):
        pipeline.run(lambda _: stage == "progress" and boom())

    assert [sink.complete for sink in sinks] == [False, False]
    wait_until(lambda: source.closed and set(threading.enumerate()) <= before)


@RUNS
def test_a_failure_to_close_reaches_the_caller(run):
    other = Collector()
    with pytest.raises(Boom):
        run(Pipeline(Numbers(3), Step(), [Collector(at_close=boom), other]))
    assert other.complete is not None


def test_on_this_thread_no_other_is_used():
    threads = set()
    note = lambda: threads.add(threading.current_thread())  # noqa: E731
    sink = Collector(note, note)
    counters = Pipeline(Numbers(9, then=note), Step(note), [sink]).run_on_this_thread()
    assert threads == {threading.current_thread()}
    assert (sink.seen, sink.complete, counters.enhanced) == (list(range(9)), True, 9)


@pytest.mark.parametrize("stage", ["source", "filter", "sink"])
def test_on_this_thread_a_failure_leaves_the_sink_incomplete(stage):
    source = Numbers(5, then=boom) if stage == "source" else Numbers()
    sink = Collector(boom) if stage == "sink" else Collector()
    with pytest.raises(Boom):
        Pipeline(source, Step(boom) if stage == "filter" else Step(), [sink]).run_on_this_thread()
    assert sink.complete is False


def test_frames_of_the_run_in_teach_the_filter_and_reach_no_sink():
    class Early(Source):
        def __iter__(self):
            return (flat_frame(20, number / 1000) for number in range(-3, 2))

    calls, sink = [], Collector()
    pipeline = Pipeline(Early(), Step(lambda: calls.append(1)), [sink], run_in=True)
    counters = pipeline.run()
    assert (len(calls), sink.seen, pipeline.written, counters.enhanced) == (5, [0, 1], [2], 2)
    assert counters.position == pytest.approx(0.001)


def test_a_source_may_refill_one_array():
    all_read, seen = threading.Event(), []

    class Sensor(Source):
        def __iter__(self):
            buffer = np.empty((8, 8, 4), np.uint8)
            for level in range(4):
                buffer[:] = level
                yield Frame((buffer[..., 0],), "gray", alpha=buffer[..., 3])
            all_read.set()

    class Meter(Sink):
        def write(self, frame, original):
            seen.append((frame.to_array().mean(), original.alpha.mean()))

    Pipeline(Sensor(), Step(all_read.wait), [Meter()]).run()
    assert seen == [(level, level) for level in range(4)]


def test_an_enhancer_may_begin_to_look_ahead_in_a_file_but_not_live():
    def run(live):
        enhancer = Enhancer(threads=1)
        sink = Collector(lambda: enhancer.update(lookahead=2))
        Pipeline(Numbers(None if live else 20, live=live), enhancer, [sink]).run()
        return sink.seen

    assert run(live=False) == list(range(20))
    with pytest.raises(OptionError, match="cannot run live"):
        run(live=True)


@pytest.mark.parametrize("live", [False, True])
def test_a_stuck_sink_holds_only_a_few_frames_in_memory(live):
    gate, source = threading.Event(), Numbers(2000, live=live)
    pipeline = Pipeline(source, Step(), [Collector(gate.wait)])
    pipeline.start()
    # One in the sink, four before it, one in the filter, four before that, and one in hand.
    wait_until(lambda: source.closed if live else pipeline.counters.read >= 11)
    gate.set()
    pipeline.wait()
    assert source.most_alive <= 12  # and one that a stage has not yet let go


@pytest.mark.parametrize(("backlog", "newest"), [(1, [99]), (3, [97, 98, 99])])
def test_behind_a_slow_filter_the_newest_frames_win_and_drops_are_counted(backlog, newest):
    all_read, sink = threading.Event(), Collector()
    source = Numbers(100, live=True, then=all_read.set)
    counters = Pipeline(source, Step(all_read.wait), [sink], backlog=backlog).run()

    assert sink.seen in (newest, [sink.seen[0], *newest])
    assert counters.dropped == 100 - len(sink.seen)


def test_a_stuck_sink_does_not_hold_back_another_on_a_live_source():
    gate, quick = threading.Event(), Collector()
    stuck = Collector(gate.wait)
    pipeline = Pipeline(Numbers(50, live=True), Step(), [stuck, quick], backlog=50)
    pipeline.start()
    wait_until(lambda: quick.complete)
    gate.set()
    pipeline.wait()

    assert quick.seen[-1] == stuck.seen[-1] == 49
    assert pipeline.counters.dropped == 100 - len(quick.seen) - len(stuck.seen)


@pytest.mark.parametrize("live", [False, True])
def test_stopping_does_not_wait_for_a_stalled_read(live):
    gate, sink = threading.Event(), Collector()
    source = Numbers(1, live=live, then=gate.wait)
    pipeline = Pipeline(source, Step(), [sink])
    pipeline.start()
    wait_until(lambda: sink.seen)
    pipeline.stop()

    assert pipeline.wait(30)
    assert sink.complete
    assert not source.closed
    gate.set()


def test_each_output_counts_what_it_wrote_and_not_what_was_enhanced():
    gate, quick = threading.Event(), Collector()
    stuck, own = Collector(gate.wait), Collector()
    own.frames_written = 7
    pipeline = Pipeline(Numbers(50, live=True), Step(), [stuck, quick, own], backlog=50)
    pipeline.start()
    wait_until(lambda: quick.complete)
    gate.set()
    pipeline.wait()

    assert pipeline.written == [len(stuck.seen), len(quick.seen), 7]
    assert pipeline.written[0] <= 5 < pipeline.counters.enhanced


def test_a_display_gets_the_cameras_own_frames_whenever_the_filter_is_held_up():
    class Camera(Numbers):
        def __iter__(self):
            for frame in super().__iter__():
                time.sleep(0.005)
                yield frame

    class Screen(Collector):
        is_display, backlog = True, 1000

        def write_unenhanced(self, frame):
            self.seen.append(-frame.pts)
            self.unenhanced_width = frame.width

    ready, screen, recording = threading.Event(), Screen(), Collector()
    source, sinks = Camera(live=True), [screen, recording]
    pipeline = Pipeline(source, Step(ready.wait), sinks, scale=0.5, compare=True)
    pipeline.start()
    for _ in ("at the start", "for a kernel that only a later frame needs"):
        ready.clear()
        wait_until(lambda: sum(pts < 0 for pts in screen.seen[-3:]) == 3)
        ready.set()
        wait_until(lambda: min(screen.seen[-3:]) > 0)
    pipeline.stop()
    pipeline.wait()

    times = [abs(pts) for pts in screen.seen]
    assert times == sorted(times)
    assert screen.unenhanced_width == screen.widths[0]
    assert len(recording.seen) < len(screen.seen)
    assert min(recording.seen) >= 0


@RUNS
def test_scale_and_compare_shape_what_the_sinks_get(run):
    sink = Collector()
    run(Pipeline(Numbers(1), Step(), [sink], scale=0.5, compare=True))
    assert sink.widths == (64, 32)


def test_a_method_that_looks_ahead_is_refused_live():
    enhancer = Step()
    enhancer.method, enhancer.looks_ahead = "pde3d", True
    with pytest.raises(OptionError, match="pde3d looks ahead, so it cannot run live"):
        Pipeline(Numbers(live=True), enhancer, [])
