"""What a worker does. A task runs on the thread that calls it, and may be run twice.

Tasks write only fresh names in a job's scratch folder. The batch itself moves a complete result
into place, so a worker that dies or lingers can leave nothing that looks finished.
"""

from __future__ import annotations

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, cast
from uuid import uuid4

from retinex_stream.apps.batch.parts import EncodedPart, PartFile, find_cuts, join
from retinex_stream.apps.batch.recipe import BatchRecipe
from retinex_stream.apps.sizes import refuse_oversize
from retinex_stream.core.errors import RetinexError, SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.version import __version__
from retinex_stream.engine.pipeline import Pipeline
from retinex_stream.media.containers import container_for
from retinex_stream.media.encoding import Encoding
from retinex_stream.media.geometry import rescale, side_by_side
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.outputs import needs_tone_map, open_output
from retinex_stream.sources.base import Source
from retinex_stream.sources.file.video import FileSource
from retinex_stream.sources.first_frames import FirstFrames
from retinex_stream.sources.inputs import open_input

_MIN_RUN_IN = 1  # seconds, for the deinterlacer and the denoiser, which also need neighbours


@dataclass(frozen=True)
class Job:
    input: Path
    output: Path
    scratch: Path
    recipe: BatchRecipe
    threads: int = 1
    version: str = __version__

    def fresh_path(self, suffix: str) -> Path:
        return self.scratch / f"{uuid4().hex}{suffix}"

    @property
    def encoding(self) -> Encoding:
        return replace(self.recipe.encoding, threads=self.threads)

    def open(self, **choices: Any) -> FileSource:
        recipe = self.recipe
        tone_map = needs_tone_map([str(self.output)], recipe.settings.options["strength"])
        reading = replace(recipe.reading, tone_map=tone_map, threads=self.threads, **choices)
        return cast(FileSource, open_input(str(self.input), reading))

    def enhance(self, source: Source, sink: Sink) -> int:
        recipe = self.recipe
        enhancer = recipe.settings.enhancer(self.threads)
        pipeline = Pipeline(source, enhancer, [sink], scale=recipe.scale, compare=recipe.compare)
        return pipeline.run_on_this_thread().enhanced


@dataclass(frozen=True)
class Made:
    """A complete result, waiting in the scratch folder."""

    path: Path
    frames: int


@dataclass(frozen=True)
class Outcome:
    value: Any
    error: str | None
    notices: list[tuple[int, str]]  # each with its logging level


class _Notices(logging.Handler):
    """Collects what one thread logs, as a worker may run several tasks at once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.said: list[tuple[int, str]] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        about_file = record.name.startswith(
            ("retinex_stream.sources", "retinex_stream.sinks", "retinex_stream.media")
        )
        if record.thread == self._thread and about_file:
            self.said.append((record.levelno, record.getMessage()))


def attempt(task: Callable[..., Any], job: Job, *arguments: Any) -> Outcome:
    """Run a task. A fault of the file is an outcome, and not an exception for Dask to retry."""
    logger, notices = logging.getLogger("retinex_stream"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    try:
        _check_worker(job)
        return Outcome(task(job, *arguments), None, notices.said)
    except RetinexError as error:
        return Outcome(None, str(error), notices.said)
    finally:
        logger.removeHandler(notices)


def enhance_or_cut(job: Job, part_length: float) -> Made | list[Fraction]:
    """Enhance a file whole, or else give the times at which to split it."""
    with closing(job.open()) as source:
        refuse_oversize(source.describe(), [str(job.output)], job.recipe.scale, job.recipe.compare)
        if part_length and (cuts := find_cuts(source, part_length)):
            return cuts
        path = job.fresh_path(job.output.suffix)
        return Made(path, job.enhance(source, open_output(path, source, encoding=job.encoding)))


def enhance_part(job: Job, begin: Fraction, end: Fraction | None) -> EncodedPart:
    """Encode the picture from `begin` to `end`, after a run-in that lets the smoothing settle."""
    # Every part takes the size and format of the file's first frame, as a whole run does.
    with closing(job.open(tracks=False)) as source:
        model = rescale(cast(Frame, next(iter(source))), job.recipe.scale)
    model = side_by_side(model, model) if job.recipe.compare else model
    settings = job.recipe.settings
    margin = _MIN_RUN_IN + int(settings.settling_time)
    start = max(0, int(begin) - margin)  # whole seconds shift every timestamp exactly
    encoding = container_for(job.output).resolve(job.encoding, model.depth)
    path = job.fresh_path(".mkv" if encoding.codec == "ffv1" else ".mp4")
    with closing(job.open(start=start, tracks=False)) as source:
        sink = PartFile(path, source, encoding, model, (begin, end))
        # The last frames of a part see as far ahead as they would in a whole run.
        ahead = settings.frames_ahead
        job.enhance(source if end is None else FirstFrames(source, ahead, end - start), sink)
    return sink.part


def join_parts(job: Job, parts: list[EncodedPart]) -> Made:
    path = job.fresh_path(job.output.suffix)
    with closing(job.open()) as source:
        join([part for part in parts if part.frames], source, path)
    return Made(path, sum(part.frames for part in parts))


def _check_worker(job: Job) -> None:
    """A worker may have joined after the batch checked them all."""
    worker = f"the worker on {socket.gethostname()}"
    if job.version != __version__:
        raise RetinexError(other_version(worker, __version__, job.version))
    for path in (job.input, job.scratch):
        if not path.exists():
            raise SinkError(cannot_see(worker, path))


def other_version(worker: str, theirs: str | None, ours: str) -> str:
    has = f"retinex-stream {theirs}" if theirs else "no retinex-stream"
    return f"{worker} has {has}; install version {ours} there"


def cannot_see(worker: str, path: Path) -> str:
    return f"{worker} cannot see {path}; mount the shared storage there at the same path"
