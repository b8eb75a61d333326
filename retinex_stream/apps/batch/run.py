"""Takes the files of a batch through their tasks, and puts the results in place."""

from __future__ import annotations

import json
import logging
import os
import shutil
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from retinex_stream.apps.batch import tasks
from retinex_stream.apps.batch.cluster import ClusterWorkers
from retinex_stream.apps.batch.ledger import STATE_FOLDER, Ledger, digest, stamp
from retinex_stream.apps.batch.local import LocalWorkers
from retinex_stream.apps.batch.naming import find_inputs, name_outputs
from retinex_stream.apps.batch.parts import EncodedPart
from retinex_stream.apps.batch.recipe import BatchRecipe
from retinex_stream.apps.batch.tasks import Job, Made, Outcome
from retinex_stream.core.errors import RetinexError, SinkError, SourceError
from retinex_stream.core.version import __version__
from retinex_stream.sinks.file.staging import writing

log = logging.getLogger(__name__)

_REPORT_VERSION = 1
# Files are opened only a little ahead of the workers, so that parts are joined and deleted soon.
_TASKS_PER_SLOT = 3


class WorkerPool(Protocol):
    def slots(self) -> int: ...
    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]: ...
    def close(self) -> None: ...


@dataclass(eq=False)
class Item:
    """One file, and how far it has come."""

    job: Job
    status: str = "pending"  # or "done", "skipped" or "failed"
    error: str | None = None
    frames: int | None = None
    notices: list[str] = field(default_factory=list)
    stamp: list[int] = field(default_factory=lambda: [0, 0])
    parts: list[EncodedPart] = field(default_factory=list)
    part_count: int = 1

    @property
    def size(self) -> int:
        return self.stamp[0]


class Batch:
    """Plans on creation; `run` then does what is not finished yet."""

    def __init__(
        self,
        inputs: Sequence[str],
        out: Path,
        recipe: BatchRecipe,
        *,
        video_suffix: str | None = None,
        overwrite: bool = False,
    ) -> None:
        out = Path(os.path.abspath(out))  # noqa: PTH100
        places, self.passed_over = find_inputs(inputs, out)
        self._state = out / STATE_FOLDER
        self._recipe = recipe.marks()
        with writing(out):
            self._ledger = Ledger(out)
            outputs = name_outputs(places, out, video_suffix, recipe.encoding.codec, self._ledger)
            self._state.mkdir(parents=True, exist_ok=True)
        self.items = [
            Item(Job(file, output, self._state / digest(str(output.relative_to(out))), recipe))
            for file, output in outputs.items()
        ]
        self.seconds = 0.0
        self.counts: Counter[str] = Counter()
        self.bytes_done = 0.0
        self._running: dict[Future[Outcome], Item] = {}
        self._stopped = False
        for item in self.items:
            self._sort_out(item, overwrite)
        self._waiting = deque(item for item in self.items if item.status == "pending")
        self.bytes_to_do = sum(item.size for item in self._waiting)
        self.bytes_done = 0.0

    def run(
        self,
        *,
        cores: int,
        scheduler: str | None = None,
        part_length: float = 0,
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        """Work on `cores` of this machine, or on a cluster. A `part_length` of 0 splits no file."""
        if not self._waiting:
            return
        started, threads = time.monotonic(), 1
        workers: WorkerPool
        if scheduler is not None:
            workers = ClusterWorkers(scheduler, [self._waiting[0].job.input, self._state])
        else:
            workers = LocalWorkers(cores)
            part_length *= cores > 1
            threads = max(1, cores // len(self._waiting))
        try:
            with closing(workers):
                while not self._stopped:
                    room = _TASKS_PER_SLOT * workers.slots()
                    while self._waiting and len(self._running) < room:
                        self._begin(self._waiting.popleft(), workers, threads, part_length)
                    if not self._running:
                        break
                    for future in wait(self._running, 0.25, FIRST_COMPLETED).done:
                        self._advance(future, workers)
                    progress()
        finally:
            for item in self._running.values():
                _clear(item.job)
            self.seconds = time.monotonic() - started

    def stop(self) -> None:
        self._stopped = True

    def touches(self, path: Path) -> bool:
        files = (file for item in self.items for file in (item.job.input, item.job.output))
        return os.path.realpath(path) in map(os.path.realpath, files)

    def report(self) -> str:
        files = [
            {
                "input": str(item.job.input),
                "output": str(item.job.output),
                "status": item.status,
                "frames": item.frames,
                "parts": item.part_count if item.status == "done" else None,
                "error": item.error,
                "notices": item.notices,
            }
            for item in self.items
        ]
        head = {"version": _REPORT_VERSION, "retinex_stream": __version__}
        body = {"seconds": round(self.seconds, 3), "files": files}
        others = list(map(str, self.passed_over))
        rest = {"passed_over": len(others), "passed_over_files": others}
        return json.dumps(head | body | rest, indent=1)

    def _sort_out(self, item: Item, overwrite: bool) -> None:
        job = item.job
        try:
            item.stamp = stamp(job.input)
            if job.input.is_dir():
                raise SourceError("this folder may not be read; check its permissions")
            if not job.input.is_file():
                raise SourceError("this is not a plain file; give it to `enhance`")
            if self._ledger.is_finished(job.output, item.stamp, self._recipe):
                self._end(item, "skipped")
            elif os.path.lexists(job.output) and not (overwrite or self._ledger.made(job.output)):
                raise SinkError(f"{job.output} exists and is from no batch; add -y to replace it")
        except OSError as error:
            self._fail(item, f"{error.strerror}; check the name")
        except RetinexError as error:
            self._fail(item, str(error))

    def _begin(self, item: Item, workers: WorkerPool, threads: int, part_length: float) -> None:
        _clear(item.job)  # of what a killed run left
        with writing(item.job.scratch):
            item.job.scratch.mkdir(exist_ok=True)
        job = replace(item.job, threads=threads)
        self._running[workers.submit(tasks.attempt, tasks.enhance_or_cut, job, part_length)] = item

    def _advance(self, future: Future[Outcome], workers: WorkerPool) -> None:
        try:
            outcome = future.result()
        except RetinexError as error:
            outcome = Outcome(None, str(error), [])
        except Exception as error:
            workers.slots()  # raises if it is the cluster that has failed, and not the file
            outcome = Outcome(None, f"{type(error).__name__}: {error}".splitlines()[0], [])
        item = self._running.pop(future)
        if item.status == "pending":
            self._note(item, outcome.notices)
            try:
                if outcome.error is not None:
                    raise RetinexError(outcome.error)
                self._next_step(item, outcome.value, workers)
            except RetinexError as error:
                self._fail(item, str(error))
        if item not in self._running.values():
            _clear(item.job)

    def _next_step(self, item: Item, value: Any, workers: WorkerPool) -> None:
        job = item.job

        def submit(task: Callable[..., Any], *arguments: Any) -> None:
            self._running[workers.submit(tasks.attempt, task, job, *arguments)] = item

        if isinstance(value, Made):
            with writing(job.output):
                self._ledger.publish(value.path, job.output, job.input, item.stamp, self._recipe)
            item.frames = value.frames
            self._end(item, "done")
            log.debug("wrote %s", job.output)
        elif isinstance(value, EncodedPart):
            item.parts.append(value)
            self.bytes_done += item.size / item.part_count
            if len(item.parts) == item.part_count:
                submit(tasks.join_parts, sorted(item.parts, key=lambda part: part.begin))
        else:
            item.part_count = len(value) + 1
            for span in zip([0, *value], [*value, None], strict=True):
                submit(tasks.enhance_part, *span)

    def _note(self, item: Item, notices: list[tuple[int, str]]) -> None:
        for level, notice in notices:
            if notice not in item.notices:
                item.notices.append(notice)
                log.log(level, "%s", about(item, notice))

    def _fail(self, item: Item, error: str) -> None:
        item.error = error
        self._end(item, "failed")

    def _end(self, item: Item, status: str) -> None:
        item.status = status
        self.counts[status] += 1
        self.bytes_done += item.size * (1 - len(item.parts) / item.part_count)


def about(item: Item, message: str) -> str:
    """A message that names its file once."""
    name = str(item.job.input)
    return message if name in message else f"{name}: {message}"


def _clear(job: Job) -> None:
    with suppress(OSError):
        shutil.rmtree(job.scratch)
