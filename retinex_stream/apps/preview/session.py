"""Joins a source, the tuner, the window and any other outputs, and obeys the keys."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from retinex_stream.apps.preview import dials
from retinex_stream.apps.preview.pause import PauseGate
from retinex_stream.apps.preview.recording import Recording
from retinex_stream.apps.preview.saving import save_preset
from retinex_stream.core.errors import SinkError
from retinex_stream.engine.pipeline import Counters, Pipeline
from retinex_stream.engine.settings import Settings, resolve_settings
from retinex_stream.engine.tuner import Tuner
from retinex_stream.sinks.guarded import Guarded
from retinex_stream.sinks.live.window.messages import Command, Place, Readout, Setup, Toast
from retinex_stream.sinks.live.window.sink import Window
from retinex_stream.sinks.outputs import Writing, open_output
from retinex_stream.sources.live.source import LiveSource

log = logging.getLogger(__name__)


def preview(
    source: LiveSource,
    settings: Settings | None = None,
    *,
    folder: Path = Path(),
    compare: bool = False,
    fullscreen: bool = False,
    scale: float = 1.0,
    threads: int | None = None,
    mirror: bool = False,
    send: str | Sequence[str] = (),
) -> Counters:
    """Show `source` until the user quits or it ends. What the keys save goes to `folder`.

    `send` names outputs that get the enhanced picture too, such as "virtualcam". `mirror` flips
    the window alone.
    """
    choices = PreviewChoices(
        input="INPUT" if source.playback is None else source.label,
        folder=folder,
        compare=compare,
        fullscreen=fullscreen,
        mirror=mirror,
        scale=scale,
        threads=threads,
        send=[send] if isinstance(send, str) else send,
    )
    return Preview(source, settings or resolve_settings(), choices).run()


@dataclass(frozen=True, kw_only=True)
class PreviewChoices:
    input: str  # as `enhance` would take it
    folder: Path
    compare: bool
    fullscreen: bool
    mirror: bool
    scale: float
    threads: int | None
    send: Sequence[str]
    writing: Writing = field(default_factory=Writing)
    flags: Sequence[str] = ()  # those that `enhance` needs to read and write as this run does


class Preview:
    """Opens every output before the window, so that a mistake in one is refused first."""

    def __init__(self, source: LiveSource, settings: Settings, choices: PreviewChoices) -> None:
        Pipeline.check(source, settings.enhancer(choices.threads))
        choices.writing.refuse_unused(choices.send)
        self._source, self._choices, self._playback = source, choices, source.playback
        self._tuner = Tuner(settings, choices.threads)
        self._recording = Recording(source, choices.folder, self._announce)
        self._sent: list[Guarded] = []
        setup = Setup(
            title=f"{source.label} - retinex-stream",
            folder=str(choices.folder),
            compare=choices.compare,
            fullscreen=choices.fullscreen,
            mirror=choices.mirror,
            is_file=self._playback is not None,
        )
        with ExitStack() as on_failure:
            for name in choices.send:
                opener = partial(open_output, name, source, **vars(choices.writing))
                self._sent.append(Guarded(choices.writing.label(name), opener, must_start=True))
                on_failure.callback(self._sent[-1].close, False)
            self._tuner.warm_up()
            self._window = Window(setup, self._obey, lambda: source.sample_aspect)
            on_failure.pop_all()

    def run(self) -> Counters:
        """Raises at the end if an output has failed, and at once if it never took a frame."""
        sinks, scale = [self._window, self._recording, *self._sent], self._choices.scale
        pipeline = self._tuner.connect(self._source, sinks, scale)
        if self._playback is not None:
            self._playback.is_controlled = True
            pipeline.gate = PauseGate(self._playback, scale)
        pipeline.start()
        try:
            while self._window.is_open and not pipeline.wait(0.1):
                self._window.show(self._readout(pipeline.counters))
        finally:
            pipeline.stop()
            self._window.interrupt()
            pipeline.wait()
        if failures := [f"{sink.label}: {sink.failure}" for sink in self._sent if sink.failure]:
            raise SinkError("; ".join(failures))
        return pipeline.counters

    def _readout(self, counters: Counters) -> Readout:
        tuner, playback, place = self._tuner, self._playback, None
        if playback is not None and not playback.is_still:
            place = Place(playback.position, playback.duration, playback.is_paused)
        name = tuner.settings.method + (f" ({tuner.preset})" if tuner.preset else "")
        strength, *others = dials.readings(tuner.settings)
        return Readout(
            look=f"{name}   {strength}",
            dials="   ".join(others),
            camera=self._source.status().message or "preparing the filter",
            dropped=counters.dropped,
            recording=self._recording.is_on,
            place=place,
            trouble="; ".join(filter(None, map(_trouble, self._sent))),
        )

    def _obey(self, command: Command) -> None:
        playback = self._playback
        match command.action:
            case "record":
                self._recording.toggle()
            case "method":
                self._tuner.next_method()
            case "preset":
                self._tuner.next_preset()
            case "save":
                self._save()
            case "turn":
                self._announce(dials.turn(self._tuner, command.option, command.amount))
            case _ if playback is None or playback.is_still:
                self._announce("Only a video file can be paused, stepped or skipped through")
            case "pause":
                playback.toggle()
            case "step":
                playback.step(command.amount)
            case "seek":
                playback.seek(command.amount)

    def _save(self) -> None:
        choices = self._choices
        flags = [*choices.flags, *(["--scale", f"{choices.scale:g}"] * (choices.scale != 1))]
        outputs = choices.send or ([] if self._playback is not None else ["recording.mp4"])
        try:
            path = save_preset(
                self._tuner.settings, choices.folder, [choices.input, *outputs], flags
            )
        except OSError as error:
            log.warning("cannot save a preset in %s: %s", choices.folder, error.strerror)
            self._announce(f"Cannot save the preset: {error.strerror}")
        else:
            self._announce(f"Saved {path.name}; its command is in the terminal")

    def _announce(self, text: str) -> None:
        self._window.show(Toast(text))


def _trouble(sink: Guarded) -> str:
    own = getattr(sink.sink, "trouble", "")  # a server that is away is tried again
    trouble = sink.failure or "it takes no frames" * sink.is_stalled or own
    return trouble and f"{sink.label}: {trouble}"
