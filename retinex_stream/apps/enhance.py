"""One input, read once, into one or more outputs."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from retinex_stream.apps.output_names import refuse_originals, say_what_a_folder_gets
from retinex_stream.apps.sizes import refuse_oversize
from retinex_stream.core.errors import OptionError, SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import filter_threads
from retinex_stream.engine.pipeline import Counters, Pipeline
from retinex_stream.engine.settings import Settings
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.guarded import Guarded
from retinex_stream.sinks.outputs import WATCHED, Writing, kind_of, needs_tone_map, open_output
from retinex_stream.sources.inputs import (
    Reading,
    is_live,
    needs_password,
    open_input,
    refuse_unused,
)
from retinex_stream.sources.live.pacing import Pace, Pacer

log = logging.getLogger(__name__)

# Frames. Nobody watches a recording as it is made, so it keeps those that Wi-Fi delivers in bursts.
_RECORDING_BACKLOG = 15


def _run_in_time(settings: Settings) -> float:
    """Seconds before `--start` that the filter must see to agree with a run of the whole."""
    remembers = settings.options["smoothing"] and settings.options["strength"]
    return max(1.0, settings.settling_time) if remembers else 0.0


class Run:
    """Opens the input and every output at once, so that a mistake in any is refused first."""

    def __init__(
        self,
        input: str,
        outputs: Sequence[str],
        settings: Settings,
        reading: Reading,
        writing: Writing,
        *,
        scale: float = 1.0,
        compare: bool = False,
        threads: int | None = None,
    ) -> None:
        if not scale > 0:
            raise OptionError(f"--scale must be from 0.01 to 8, not {scale}")
        refuse_unused(reading, [input], outputs)
        writing.refuse_unused(outputs)
        if not writing.overwrite and writing.segment is None:
            refuse_originals(input, outputs)
        self.labels = [writing.label(name) for name in outputs]
        kinds = set(map(kind_of, outputs))
        watched = kinds.intersection(WATCHED)
        # A display would show a camera's own frames of that time.
        run_in = 0 if watched and is_live(input) else min(reading.start, _run_in_time(settings))
        reading = replace(
            reading,
            run_in=run_in,
            tone_map=needs_tone_map(outputs, settings.options["strength"]),
            tracks=reading.tracks and kinds != {"pictures"},
            password_env=reading.password_env if needs_password(input) else None,
        )
        with ExitStack() as on_failure:
            # Looking ahead needs every frame, so the metronome keeps the pace instead.
            realtime = watched == kinds and not settings.looks_ahead
            source = open_input(input, reading, realtime=realtime, watched=bool(watched))
            on_failure.callback(source.close)
            refuse_oversize(source.describe(), outputs, scale, compare)
            usual = filter_threads(beside_encoder=not source.live)
            enhancer = settings.enhancer(usual if threads is None else threads)
            Pipeline.check(source, enhancer)
            self._sinks: list[Sink] = []
            for name, label in zip(outputs, self.labels, strict=True):
                opener = partial(open_output, name, source, **vars(writing))
                alone = len(outputs) == 1 or not source.live
                self._sinks.append(opener() if alone else Guarded(label, opener))
                on_failure.callback(self._sinks[-1].close, False)
                say_what_a_folder_gets(name, source.describe())
            # A display shows the camera's own picture meanwhile.
            if source.live and not any(sink.is_display for sink in self._sinks):
                enhancer.warm_up()  # or the first seconds would be dropped while the kernels load
            on_failure.pop_all()
        self._guarded = [sink for sink in self._sinks if isinstance(sink, Guarded)]
        self._stalled: set[Guarded] = set()
        sinks = self._sinks + [_Metronome()] * (bool(watched) and not source.live)
        backlog = _RECORDING_BACKLOG if kinds <= {"video", "pictures"} else 1
        self.pipeline = Pipeline(
            source,
            enhancer,
            sinks,
            scale=scale,
            compare=compare,
            backlog=backlog,
            run_in=run_in > 0,
        )

    @property
    def kept(self) -> str:
        """Names the partial files, if there are any."""
        paths = (
            getattr(sink, "partial", None)
            for sink in [g.sink for g in self._guarded] or self._sinks
        )
        names = ", ".join(str(path) for path in paths if path)
        return names and f"what was done is in {names}"

    @property
    def finished(self) -> list[tuple[str, int]]:
        """Each output that has not failed, with the frames that it took."""
        failed = {sink.label for sink in self._guarded if sink.failure}
        counts = zip(self.labels, self.pipeline.written, strict=False)
        return [(label, count) for label, count in counts if label not in failed]

    def play(self, progress: Callable[[Counters], None]) -> Counters:
        """Enhance until the input ends, the pipeline is stopped or no output is left."""

        def tick(counters: Counters) -> None:
            self._watch()
            progress(counters)

        try:
            return self.pipeline.run(tick)
        except Exception as error:
            if self.kept and len(error.args) == 1:
                error.args = (f"{error} ({self.kept})",)
            raise
        finally:
            if dropped := self.pipeline.counters.dropped:
                log.info("frames dropped to stay live: %d", dropped)

    def raise_failures(self) -> None:
        """Raise for the outputs that failed while others went on."""
        if failures := [f"{sink.label}: {sink.failure}" for sink in self._guarded if sink.failure]:
            raise SinkError("; ".join(failures) + (self.kept and f" ({self.kept})"))

    def _watch(self) -> None:
        stalled = {sink for sink in self._guarded if sink.is_stalled}
        for sink in stalled - self._stalled:
            log.warning("%s is stalled, and misses frames; the other outputs go on", sink.label)
        self._stalled = stalled
        if self.pipeline.is_draining and all(s.is_closed or s in stalled for s in self._guarded):
            for sink in stalled:
                sink.failure = "it was still stalled at the end; check what reads it"
        if self._guarded and all(sink.failure or sink.is_closed for sink in self._guarded):
            self.pipeline.stop()


class _Metronome(Sink):
    """Holds a file to its own pace, for an output that is watched beside one that loses nothing."""

    backlog = 1

    def __init__(self) -> None:
        self._pacer = Pacer(Pace())

    def write(self, frame: Frame, original: Frame) -> None:
        time.sleep(min(1.0, self._pacer.delay(frame.time or 0.0, time.monotonic())))
