"""One served camera. It has threads of its own, so that it can stall or fail alone."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from threading import Event, Lock, Thread
from typing import Any, Literal

from retinex_stream.apps.serve.gate import OpenGate, ViewerGate
from retinex_stream.apps.serve.outputs import Outputs
from retinex_stream.engine.pipeline import Counters, Pipeline
from retinex_stream.engine.tuner import Tuner
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.sinks.guarded import safe_message
from retinex_stream.sinks.live.web.broadcast import Broadcasts
from retinex_stream.sinks.live.web.latest_picture import LatestPicture
from retinex_stream.sources.live.source import LiveSource

log = logging.getLogger(__name__)

_RESTART_DELAY = 5.0  # seconds
_RECORDING_BACKLOG = 4  # frames; it keeps most of a burst from Wi-Fi, and a viewer hardly notices


class Camera:
    """`open_source` is called at once, so that a wrong input is refused before anything starts.

    With `restarts`, it is called again whenever the pipeline fails.
    """

    def __init__(
        self,
        name: str,
        open_source: Callable[[], LiveSource],
        tuner: Tuner,
        outputs: Outputs,
        *,
        scale: float = 1.0,
        restarts: bool = True,
    ) -> None:
        self.name = name
        self.tuner = tuner
        self.latest = LatestPicture(lambda: self._source.describe())
        self.broadcasts = Broadcasts(self.latest)
        self.outputs = outputs
        self._open_source = open_source
        self._scale = scale
        self._restarts = restarts
        self._source = open_source()
        self._pipeline = self._connect(self._source)
        self._earlier = Counters()  # of the pipelines that failed
        self._earlier_reconnects = 0
        self._failure = ""
        self._lock = Lock()
        self._stopped = Event()
        self._thread = Thread(target=self._run, name="retinex-camera", daemon=True)

    def start(self) -> None:
        self.tuner.warm_up()
        self.outputs.start()
        self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            self._pipeline.stop()
        self.outputs.stop()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)
        self.latest.release()

    @property
    def state(self) -> Literal["waiting", "preparing", "live", "stale"]:
        """Judged by the picture that viewers get, since the filter can stall as a camera can."""
        if self.latest.age is None:
            return "waiting"
        if self.latest.notice:
            return "stale"
        return "live" if self.latest.shown.is_enhanced else "preparing"

    @property
    def message(self) -> str:
        """Why the picture is not live, or what is wrong with it. Never holds a password."""
        if self.state == "live":
            status = self._source.status()
            return "" if status.stale else status.message
        return self._failure or self._source.status().message or "preparing the filter"

    @property
    def totals(self) -> Counters:
        with self._lock:
            return _added(self._earlier, self._pipeline.counters)

    @property
    def reconnects(self) -> int:
        with self._lock:
            return self._earlier_reconnects + self._source.status().reconnects

    def describe(self) -> dict[str, Any]:
        """What the API gives, and the page shows."""
        totals, settings = self.totals, self.tuner.settings
        return {
            "name": self.name,
            "state": self.state,
            "message": self.message,
            "outputs": self.outputs.troubles(),
            "stale_after": self.latest.freshness.stale_after,
            "fps": self.latest.freshness.fps(),
            "latency": totals.latency,
            "dropped": totals.dropped,
            "preset": self.tuner.preset,
            "presets": list(self.tuner.presets),
            "strength": self.tuner.strength,
            "method": settings.method,
            "options": {key: value for key, value in settings.options.items() if key != "strength"},
        }

    def _connect(self, source: LiveSource) -> Pipeline:
        shared = self.broadcasts.shared = SharedEncoders()
        others = self.outputs.open(source, shared)
        backlog = _RECORDING_BACKLOG if others else 1
        pipeline = self.tuner.connect(source, [self.latest, *others], self._scale, backlog)
        pipeline.gate = self._gate = (
            OpenGate(self.latest, self._scale)
            if others
            else ViewerGate(self.latest, self._scale, pipeline, self.tuner)
        )
        return pipeline

    def _run(self) -> None:
        play = self._pipeline.run
        while True:
            try:
                play(self._forget_failure)
                return
            except Exception as error:
                self._report(error)
            finally:
                if not self._stopped.is_set():
                    self._gate.finish()
            if not self._restarts or self._stopped.wait(_RESTART_DELAY):
                return
            play = self._run_afresh

    def _run_afresh(self, progress: Callable[[Counters], None] | None = None) -> Counters:
        source = self._open_source()
        with self._lock:
            self._earlier = _added(self._earlier, self._pipeline.counters)
            self._earlier_reconnects += self._source.status().reconnects
            self._source = source
            self._pipeline = self._connect(source)
            if self._stopped.is_set():
                self._pipeline.stop()
        return self._pipeline.run(progress)

    def _forget_failure(self, counters: Counters) -> None:
        if counters.enhanced:
            self._failure = ""

    def _report(self, error: Exception) -> None:
        failure = safe_message(error)
        if failure != self._failure:
            log.warning("%s: %s%s", self.name, failure, " (trying again)" * self._restarts)
        self._failure = failure


def _added(earlier: Counters, now: Counters) -> Counters:
    return replace(
        now,
        read=earlier.read + now.read,
        enhanced=earlier.enhanced + now.enhanced,
        dropped=earlier.dropped + now.dropped,
    )
