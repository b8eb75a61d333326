"""Splits a kernel's rows between threads."""

from __future__ import annotations

import atexit
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from ctypes import addressof
from threading import Thread
from typing import Any, TypeVar

import numpy as np

from retinex_stream.core.buffers import owner_of
from retinex_stream.runtime import work_queue
from retinex_stream.runtime.jit import Kernel
from retinex_stream.runtime.routine import Routine, Slot, first_array, leaves
from retinex_stream.runtime.scratch import Scratch, own_scratch

T = TypeVar("T")

_WORTH_SHARING = 30_000  # samples in a kernel's first array


class Workers:
    """Threads that run kernels side by side. The caller's own thread is one of them.

    Kernels compute each row without regard to its band, so the count never changes a result.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._crew: _Crew | None = None  # started when first needed
        self._unfinished: list[tuple[Any, ...]] = []  # each queued step's arguments, kept alive
        self._overlaps = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (self.count,)  # a copy starts its own threads

    @property
    def is_idle(self) -> bool:
        return not self._unfinished

    def rows(self, kernel: Kernel[..., None], height: int, *arguments: Any) -> None:
        """Call `kernel(*arguments, start, stop)` on bands that cover `height` rows."""
        if self.count == 1:
            kernel(*arguments, 0, height)
        elif len(self._unfinished) == work_queue.STEPS or not 0 < height <= work_queue.MAX_ROWS:
            self._wait()
            kernel(*arguments, 0, height)
        elif self._unfinished or first_array(arguments).size >= _WORTH_SHARING:
            (self._crew or self._start_crew()).post(kernel, height, arguments)
            if not self._overlaps:
                self._wait()
        else:
            kernel(*arguments, 0, height)

    def run(self, routine: Routine, planes: Mapping[Slot, np.ndarray] | None = None) -> None:
        """Replay a routine with these planes in its slots, and return when it is done."""
        program = routine.program
        program.bind(planes or {})
        is_worth_sharing = self.count > 1 and program.largest >= _WORTH_SHARING
        if is_worth_sharing and program.most_rows <= work_queue.MAX_ROWS:
            (self._crew or self._start_crew()).run(program.first, program.scratch_width)
            return
        self._wait()
        scratch = own_scratch(program.scratch_width)
        if not work_queue.run_alone(program.first, scratch.address):
            raise RuntimeError("a kernel raised an exception")

    @contextmanager
    def overlapped(self) -> Iterator[None]:
        """For speed only: in here `rows` queues its kernel, and Python goes on while they run.

        They run in order, and all are finished at the end of the block. Within it, Python reads
        their results through `finished`, as the shared stages do.
        """
        self._overlaps += 1
        try:
            yield
        finally:
            self._overlaps -= 1
            if not self._overlaps:
                self._wait()

    def finished(self, array: T) -> T:
        """The array, once the queued kernels that use any of its memory have run."""
        if self._crew is not None and self._unfinished and isinstance(array, np.ndarray):
            owner = owner_of(array)
            for later, arguments in enumerate(reversed(self._unfinished)):
                if any(
                    isinstance(x, np.ndarray) and owner_of(x) is owner for x in leaves(arguments)
                ):
                    self._crew.serve(but_for=later)
                    del self._unfinished[: len(self._unfinished) - later]
                    break
        return array

    def alert(self) -> None:
        """Wake the other threads now, as work is coming and waking takes a while."""
        if self._crew is not None:
            work_queue.rouse(self._crew.queue, 0)

    def each(self, tasks: Sequence[Callable[[], object]]) -> None:
        """Run Python tasks that do not depend on each other, and use no workers themselves."""
        self._wait()
        futures: list[Future[None]] = [Future() for _ in tasks]
        waiting = iter(list(zip(tasks, futures, strict=True)))

        def work() -> None:
            for task, future in waiting:
                try:
                    task()
                    future.set_result(None)
                except BaseException as failure:
                    future.set_exception(failure)
                    for _, skipped in waiting:
                        skipped.set_result(None)

        if self.count > 1 and len(tasks) > 1:
            (self._crew or self._start_crew()).summon(work)
        work()
        for failure in [future.exception() for future in futures]:
            if failure is not None:
                raise failure

    def _wait(self) -> None:
        if self._crew is not None and self._unfinished:
            self._crew.serve()
            self._unfinished.clear()

    def _start_crew(self) -> _Crew:
        self._crew = _Crew(self.count, self._unfinished)
        weakref.finalize(self, self._crew.dismiss)
        _crews.add(self._crew)
        return self._crew


class _Crew:
    """The helper threads and their queue. It outlives its `Workers` until they have left."""

    def __init__(self, count: int, unfinished: list[tuple[Any, ...]]) -> None:
        self.queue = work_queue.new_queue(count)
        self._unfinished = unfinished
        self._scratch = Scratch(count, 1)
        self._task: Callable[[], Callable[[], None] | None] = lambda: None
        self._dismissed = False
        weakref.finalize(self, work_queue.free_queue, self.queue).atexit = False
        work_queue.rouse(self.queue, 0)  # both are compiled here, not in a helper or a finalizer
        self.serve()
        self._helpers = [
            Thread(target=self._help, args=(thread,), name="retinex-rows", daemon=True)
            for thread in range(1, count)
        ]
        for helper in self._helpers:
            helper.start()

    def post(self, kernel: Kernel[..., None], height: int, arguments: tuple[Any, ...]) -> None:
        _, step = kernel.band_step(arguments, height)
        scratch = self._scratch_for(first_array(arguments).shape[-1] * kernel.takes_scratch)
        self._unfinished.append((*arguments, step, scratch))
        work_queue.post(self.queue, addressof(step), scratch.address, False)

    def run(self, first_step: int, scratch_width: int) -> None:
        """Post a chain of steps, and work until they and all before them are finished."""
        work_queue.post(self.queue, first_step, self._scratch_for(scratch_width).address, True)
        self._unfinished.clear()
        work_queue.check(self.queue)

    def _scratch_for(self, width: int) -> Scratch:
        if self._scratch.width < width:
            self._scratch = Scratch(len(self._scratch.rows), width)
        return self._scratch

    def serve(self, but_for: int = 0) -> None:
        """Work on the posted kernels until all are finished, but for so many of the last."""
        work_queue.serve(self.queue, 0, work_queue.posted_steps(self.queue) - but_for)
        work_queue.check(self.queue)

    def summon(self, task: Callable[[], None]) -> None:
        """Have each helper call `task`, if the caller still holds it by then."""
        self._task = weakref.ref(task)
        work_queue.rouse(self.queue, 1)

    def dismiss(self) -> None:
        self._dismissed = True
        work_queue.rouse(self.queue, 1)

    def join(self) -> None:
        for helper in self._helpers:
            helper.join()

    def _help(self, thread: int) -> None:
        summons = 0
        while not self._dismissed:
            summons = work_queue.serve(self.queue, thread, summons)
            if task := self._task():
                task()
            del task


_crews: weakref.WeakSet[_Crew] = weakref.WeakSet()


@atexit.register
def _stop_all_crews() -> None:
    """No thread may be left in compiled code, which is about to be unloaded."""
    for crew in list(_crews):
        crew.dismiss()
        crew.join()


ONE_THREAD = Workers()
