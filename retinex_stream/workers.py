"""Splits a kernel's rows between threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")

_BANDS_EACH = 3
_SMALLEST_BAND = 60  # rows; handing over fewer costs more than it saves


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """Threads that run kernels side by side. The caller's own thread is one of them.

    Kernels compute each row without regard to its band, so the count never changes a result.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1, "retinex-rows") if count > 1 else None

    def rows(self, kernel: Callable[..., Any], height: int, *arguments: Any) -> None:
        """Call `kernel(*arguments, start, stop)` on bands that cover `height` rows."""
        if self._pool is None:
            kernel(*arguments, 0, height)
        else:
            bands = min(_BANDS_EACH * self.count, height // _SMALLEST_BAND)
            self.split(partial(kernel, *arguments), height, bands)

    def split(self, work: Callable[[int, int], Any], count: int, parts: int | None = None) -> None:
        """Call `work(start, stop)` on ranges that cover `count` items: by default, one a thread."""
        parts = min(count, self.count if parts is None else parts)
        if parts < 2:
            work(0, count)
            return
        edges = [count * part // parts for part in range(parts + 1)]
        self.each([partial(work, *edges[part : part + 2]) for part in range(parts)])

    def both(self, first: Callable[[Workers], T], second: Callable[[Workers], U]) -> tuple[T, U]:
        """Run two tasks of about equal size side by side, each with half of the threads."""
        if self._pool is None:
            return first(self), second(self)
        tasks: list[Any] = [partial(first, self._halves[0]), partial(second, self._halves[1])]
        return tuple(self.each(tasks))

    @cached_property
    def _halves(self) -> tuple[Workers, Workers]:
        return Workers(self.count - self.count // 2), Workers(self.count // 2)

    def each(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run tasks that do not depend on each other, and that use no workers themselves."""
        if self._pool is None:
            return [task() for task in tasks]
        results: list[Any] = [None] * len(tasks)
        waiting = iter(list(enumerate(tasks)))

        def work() -> None:
            for index, task in waiting:
                results[index] = task()

        # Threads take tasks as they become free, so one that wakes late only does less.
        helpers = [self._pool.submit(work) for _ in range(min(self.count, len(tasks)) - 1)]
        try:
            work()
        finally:
            failures = [helper.exception() for helper in helpers if not helper.cancel()]
        for failure in filter(None, failures):
            raise failure
        return results


ONE_THREAD = Workers()
