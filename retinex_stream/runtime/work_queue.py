"""A queue of kernel calls that threads work through together, in order, without the GIL.

A frame is some dozens of steps, many of under 0.1 ms. Waking a thread for each, or letting it
queue for the GIL, would take longer than the step. So a thread without work spins for a moment
before it sleeps, and never comes back to Python between steps.

The queue is an array of int64: a header, a row for each helper, and a ring of steps' addresses.
"""

from __future__ import annotations

import ctypes
import sys
from ctypes import c_int, c_void_p
from functools import cache
from typing import Any

import numpy as np

from retinex_stream.runtime.arguments import ENTRY, NEXT, STOP
from retinex_stream.runtime.float_vectors import keep_compact
from retinex_stream.runtime.jit import helper, kernel
from retinex_stream.runtime.native import (
    atomic_add,
    atomic_read,
    atomic_replace,
    atomic_swap,
    call_c,
    call_entry,
    pause,
    words_at,
)
from retinex_stream.runtime.scratch import DESCRIPTION
from retinex_stream.runtime.simd import row

STEPS = 64  # that may be unfinished at once
MAX_ROWS = (1 << 20) - 1
_STEP_MASK = (1 << 23) - 1
_FIRST_STEP = _STEP_MASK - 2  # so that every run, and every test, sees the numbers wrap
_WORDS = 64  # in each row

# The header. _CLAIMS holds the current step, and how many of its rows are taken from the top and
# from the bottom. Words that different threads write have their own cache lines.
_CLAIMS, _FINISHED_ROWS, _POSTED, _SUMMONS, _SLEEPERS = 0, 16, 32, 33, 34
_THREADS, _YIELD, _ACQUIRE, _RELEASE, _HAS_RAISED = range(48, 53)
_ASLEEP, _LOCK = range(2)  # a helper's row
_STEP, _ROWS, _SCRATCH = range(3)  # a row of the ring

_SPINS = 2000  # about 50 µs, after which a waiting thread offers its core to others
_YIELDS = 1000  # about 0.3 ms more, after which a helper sleeps


def _python_function(name: str, result: Any, *parameters: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *parameters)((name, ctypes.pythonapi))


# Python's own locks are portable, and need no GIL.
_new_lock = _python_function("PyThread_allocate_lock", c_void_p)
_free_lock = _python_function("PyThread_free_lock", None, c_void_p)
_acquire_lock = _python_function("PyThread_acquire_lock", c_int, c_void_p, c_int)
_release_lock = _python_function("PyThread_release_lock", None, c_void_p)


def new_queue(threads: int) -> np.ndarray:
    """Thread 0 is the one that posts. Give the queue to `free_queue` when the others have left."""
    queue = np.zeros((threads + STEPS, _WORDS), np.int64)
    queue[0, [_CLAIMS, _POSTED, _THREADS]] = _FIRST_STEP << 40, _FIRST_STEP, threads
    queue[0, [_YIELD, _ACQUIRE, _RELEASE]] = _system_calls()
    for thread in range(1, threads):
        queue[thread, _LOCK] = lock = _new_lock()
        _acquire_lock(lock, 1)
    return queue


def posted_steps(queue: np.ndarray) -> int:
    """The number of the next step, for `serve`."""
    return queue.item(_POSTED)


def free_queue(queue: np.ndarray) -> None:
    for lock in queue[1:-STEPS, _LOCK].tolist():
        _free_lock(lock)


@cache
def _system_calls() -> list[Any]:
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    return [ctypes.cast(call, c_void_p).value for call in (give_way, _acquire_lock, _release_lock)]


def check(queue: np.ndarray) -> None:
    """Raise, once, if a step has."""
    if queue.item(_HAS_RAISED):
        queue[0, _HAS_RAISED] = 0
        raise RuntimeError("a kernel raised an exception")


@kernel
def post(queue: np.ndarray, step: int, scratch: int, waits: bool) -> None:
    """Add the chain of steps that starts at this address, each of 1 to MAX_ROWS rows.

    `scratch` is the address of a `Scratch` for all threads. With `waits`, work until all is done.
    """
    keep_compact()
    header = row(queue, 0)
    while step:
        _serve(queue, 0, header[_POSTED] - (STEPS - 1))  # until the ring has room
        place = row(queue, header[_THREADS] + header[_POSTED] % STEPS)
        place[_STEP], place[_ROWS], place[_SCRATCH] = step, words_at(step)[STOP], scratch
        step = words_at(step)[NEXT]
        atomic_swap(header, _POSTED, (header[_POSTED] + 1) & _STEP_MASK)
        if atomic_read(header, _SLEEPERS):
            _wake(queue)
    if waits:
        _serve(queue, 0, header[_POSTED])


@kernel
def run_alone(step: int, scratch: int) -> bool:
    """Run a chain of steps on this thread, with no queue. False if one raised."""
    while step:
        words = words_at(step)
        if call_entry(words[ENTRY], step, scratch, 0, words[STOP]):
            return False
        step = words[NEXT]
    return True


@kernel
def rouse(queue: np.ndarray, summons: int) -> None:
    """Wake the helpers that sleep. With `summons` of 1, `serve` returns in each of them."""
    atomic_add(row(queue, 0), _SUMMONS, summons)
    _wake(queue)


@helper
def _wake(queue: np.ndarray) -> None:
    header = row(queue, 0)
    for thread in range(1, header[_THREADS]):
        if atomic_swap(row(queue, thread), _ASLEEP, 0):
            call_c(header[_RELEASE], row(queue, thread)[_LOCK], 0)


@kernel
def serve(queue: np.ndarray, thread: int, until: int) -> int:
    """Work on steps. Thread 0 does so until those before step number `until` are finished.

    A helper goes on until the count of summons is no longer `until`, and returns that count.
    """
    return _serve(queue, thread, until)


@helper
def _serve(queue: np.ndarray, thread: int, until: int) -> int:
    keep_compact()
    header, own, waited = row(queue, 0), row(queue, thread), 0
    while True:
        claims, posted = atomic_read(header, _CLAIMS), atomic_read(header, _POSTED)
        current, summons = claims >> 40, atomic_read(header, _SUMMONS)
        if thread and summons != until:
            return summons
        if not thread and (current - until) & _STEP_MASK < _STEP_MASK // 2:
            return summons
        waited += 1
        if current != posted and _work_on(queue, claims, thread):
            waited = 0
        elif waited < _SPINS:
            pause()
        elif waited < _SPINS + _YIELDS or not thread:
            call_c(header[_YIELD], 0, 0)
        else:
            atomic_swap(own, _ASLEEP, 1)
            atomic_add(header, _SLEEPERS, 1)
            # Whatever happened before the flag was up woke nobody, so look once more.
            has_news = atomic_read(header, _CLAIMS) != claims
            has_news |= atomic_read(header, _POSTED) != posted
            has_news |= atomic_read(header, _SUMMONS) != until
            if not (has_news and atomic_swap(own, _ASLEEP, 0)):
                call_c(header[_ACQUIRE], own[_LOCK], 1)
            atomic_add(header, _SLEEPERS, -1)
            waited = 0


@helper
def _work_on(queue: np.ndarray, claims: int, thread: int) -> bool:
    """Try to take a band of the current step, and compute it. False if none is left."""
    header, current = row(queue, 0), claims >> 40
    step = row(queue, header[_THREADS] + current % STEPS)
    rows, threads = atomic_read(step, _ROWS), header[_THREADS]
    top, bottom = claims >> 20 & MAX_ROWS, rows - (claims & MAX_ROWS)
    if top >= bottom:
        return False
    # Bands shrink, so that all finish together. Each end keeps its threads, and so its caches.
    size = min(max((bottom - top) // (2 * threads), rows // (64 * threads) + 1), bottom - top)
    start, taken = (bottom - size, size) if thread & 1 else (top, size << 20)
    if atomic_replace(header, _CLAIMS, claims, claims + taken):
        scratch = step[_SCRATCH] + 8 * DESCRIPTION * thread
        if call_entry(words_at(step[_STEP])[ENTRY], step[_STEP], scratch, start, start + size):
            header[_HAS_RAISED] = 1
        if atomic_add(header, _FINISHED_ROWS, size) + size == rows:
            atomic_swap(header, _FINISHED_ROWS, 0)
            following = current + 1 & _STEP_MASK
            atomic_swap(header, _CLAIMS, following << 40)
            if atomic_read(header, _SLEEPERS) and atomic_read(header, _POSTED) != following:
                _wake(queue)
    return True
