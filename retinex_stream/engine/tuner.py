"""What a viewer may change while a live pipeline runs: the preset, the method and its options."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from threading import Lock, Thread
from typing import Any

from retinex_stream.core.errors import OptionError, suggest
from retinex_stream.engine.enhancer import Enhancer
from retinex_stream.engine.pipeline import Pipeline, look_ahead_refusal
from retinex_stream.engine.presets import preset_names
from retinex_stream.engine.settings import Settings, resolve_settings
from retinex_stream.methods import method_names
from retinex_stream.sinks.base import Sink
from retinex_stream.sources.base import Source

log = logging.getLogger(__name__)


class Tuner:
    """Owns a live pipeline's enhancer, and tunes or replaces it without a gap in the picture.

    The choices are fixed at the start, so that a viewer's word is never taken for a file's name.
    """

    def __init__(self, settings: Settings, threads: int | None = None) -> None:
        shipped = {"default": resolve_settings()}
        shipped |= {name: resolve_settings(preset=name) for name in preset_names()}
        self.presets = {name: each for name, each in shipped.items() if not each.looks_ahead}
        own = next((name for name, each in self.presets.items() if each == settings), None)
        if own is None:
            own = "custom"
            self.presets = {own: settings} | self.presets
        self.preset: str | None = own  # None after a bare method was chosen
        self.settings = settings  # with every update since
        self._threads = threads
        self._enhancer = settings.enhancer(threads)
        self._pipeline: Pipeline | None = None
        self._lock = Lock()
        self._switching = False

    def connect(
        self, source: Source, sinks: Sequence[Sink], scale: float = 1.0, backlog: int = 1
    ) -> Pipeline:
        """A new pipeline, which follows this tuner from now on."""
        with self._lock:
            self._enhancer.reset()
            self._pipeline = Pipeline(source, self._enhancer, sinks, scale=scale, backlog=backlog)
            return self._pipeline

    def warm_up(self) -> None:
        """Load the kernels in the background, while the camera connects."""
        spare = self.settings.enhancer(1)
        Thread(target=_warm_up, args=(spare,), name="retinex-tuner", daemon=True).start()

    @property
    def strength(self) -> float:
        return self.settings.options["strength"]

    @strength.setter
    def strength(self, strength: float) -> None:
        self.update(strength=strength)

    def update(self, **options: Any) -> None:
        """Change options of the present method, as `Enhancer.update` does."""
        with self._lock:
            method = self.settings.method
            settings = resolve_settings(method, None, self.settings.options | options)
            if settings.looks_ahead:
                raise look_ahead_refusal(method)
            self.settings = settings
            if self._switching:  # the old enhancer may lack the others
                self._enhancer.strength = self.strength
            else:
                self._enhancer.update(**options)

    def choose_preset(self, name: str) -> None:
        if name not in self.presets:
            if name in preset_names():
                raise look_ahead_refusal(resolve_settings(preset=name).method)
            raise OptionError(f"there is no preset {name!r}; {suggest(name, self.presets)}")
        self._choose(name, self.presets[name])

    def next_preset(self) -> None:
        self.choose_preset(_following(self.preset, list(self.presets)))

    def next_method(self) -> None:
        method = _following(self.settings.method, method_names(live_only=True))
        self._choose(None, resolve_settings(method=method, options={"strength": self.strength}))

    def _choose(self, preset: str | None, settings: Settings) -> None:
        with self._lock:
            self.preset, self.settings = preset, settings
            if self._switching:
                return
            if _kernels(settings) == (self._enhancer.method, self._enhancer.couple):
                self._enhancer.update(**settings.options)
            else:
                self._switching = True
                Thread(target=self._switch, name="retinex-tuner", daemon=True).start()

    def _switch(self) -> None:
        """Compiling may take seconds, so the old enhancer runs until the last choice is ready."""
        while True:
            settings = self.settings
            enhancer = settings.enhancer(self._threads)
            _warm_up(enhancer)
            with self._lock:
                if _kernels(settings) == _kernels(self.settings):
                    enhancer.update(**self.settings.options)
                    self._enhancer, self._switching = enhancer, False
                    if self._pipeline is not None:
                        self._pipeline.enhancer = enhancer
                    log.debug("switched to %s", enhancer.method)
                    return


def _kernels(settings: Settings) -> tuple[str, str]:
    """Settings that agree in this can share an enhancer, and its history."""
    return settings.method, settings.options["couple"]


def _warm_up(enhancer: Enhancer) -> None:
    try:
        enhancer.warm_up()
    except Exception as error:  # the pipeline meets the same fault, and reports it
        log.debug("warming up %s failed: %r", enhancer.method, error)


def _following(current: str | None, names: list[str]) -> str:
    return names[(names.index(current) + 1) % len(names)] if current in names else names[0]
