"""Compiles kernels on first use: serial, free of the GIL and cached on disk."""

from __future__ import annotations

import hashlib
import inspect
import logging
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from pickle import UnpicklingError
from threading import Lock, local
from typing import Any, Concatenate, ParamSpec, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import event

from retinex_stream.cache import cache_folder

P = ParamSpec("P")
R = TypeVar("R")

log = logging.getLogger(__name__)

# numba notices edits only to a kernel's own file. Kernels may call into these files alone, and
# their digest names the cache folder.
_SHARED_FILES = ("jit.py", "simd.py", "vectors.py", "rows.py")
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Kernels allocate nothing. numba frees an array after its last mention, even if a pointer into it
# is still in use; without its runtime that mistake does not compile, and compiling is quicker.
_OPTIONS["_nrt"] = False
_SCRATCH_ROWS, _SCRATCH_MARGIN = 12, 80  # rows; samples to spare after each
_SCALARS = {"int": types.int64, "float": types.float32, "bool": types.boolean}
_CACHE_FAULTS = (OSError, EOFError, ValueError, UnpicklingError)
_compiling = Lock()
_per_thread = local()


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """A scalar helper for kernels, inlined so that the loop around it vectorises."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """A loop over one row, called from kernels."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A compiled function to call from Python, with positional arguments.

    `float` arguments arrive as float32, since one float64 halves a loop's vector width. Arrays
    may be read-only or have padded rows without a second compilation, but their last axis must
    be dense, because kernels walk it through a pointer.
    """
    kinds = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    array_places = [place for place, kind in enumerate(kinds) if kind not in _SCALARS]
    compiled: dict[tuple[Any, ...], Callable[..., R]] = {}

    def compile_for(arguments: tuple[Any, ...]) -> Callable[..., R]:
        signature = tuple(
            _SCALARS.get(kind) or types.Array(numba.from_dtype(value.dtype), value.ndim, "A")
            for kind, value in zip(kinds, arguments, strict=True)
        )
        with _compiling, event.install_listener("numba:compile", _CompileNotice()):
            return _compile(function, signature)

    @wraps(function)
    def call(*arguments: Any) -> R:
        key = []
        for place in array_places:
            array = arguments[place]
            if array.strides[-1] != array.itemsize and array.shape[-1] > 1:
                raise ValueError(f"{function.__name__} needs arrays whose last axis is dense")
            key.append(array.dtype)
        entry = compiled.get(tuple(key))
        if entry is None:
            entry = compiled[tuple(key)] = compile_for(arguments)
        return entry(*arguments)

    return call  # type: ignore[return-value]


def kernel_with_scratch(function: Callable[Concatenate[np.ndarray, P], R]) -> Callable[P, R]:
    """A kernel whose first argument is supplied: float32 rows to work in, kept for each thread.

    Rows are aligned to cache lines, at least as long as those of the caller's first argument and
    have room to spare on both sides. They hold whatever the last kernel left there.
    """
    compiled: Any = kernel(function)

    @wraps(function)
    def call(*arguments: Any) -> R:
        scratch = getattr(_per_thread, "scratch", None)
        if scratch is None or scratch.shape[1] < arguments[0].shape[-1]:
            scratch = _per_thread.scratch = _aligned_rows(arguments[0].shape[-1])
        return compiled(scratch, *arguments)

    return call  # type: ignore[return-value]


def _aligned_rows(width: int) -> np.ndarray:
    lines = -(-(width + _SCRATCH_MARGIN) // 16) | 1  # odd, so that rows do not share cache sets
    memory = np.zeros((_SCRATCH_ROWS * lines + 2) * 16, np.float32)
    start = 16 + -memory.ctypes.data % 64 // 4
    return memory[start:][: _SCRATCH_ROWS * lines * 16].reshape(_SCRATCH_ROWS, -1)[:, :width]


class _CompileNotice(event.Listener):
    """Says, once, why nothing seems to happen. Loading from the cache raises no such event."""

    said = False

    def on_start(self, _: Any) -> None:
        if not _CompileNotice.said:
            _CompileNotice.said = True
            log.info("compiling kernels for this CPU; this happens once and takes some seconds")

    def on_end(self, _: Any) -> None:
        pass


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    dispatcher = _dispatcher(function)
    try:
        return dispatcher.compile(signature)
    except _CACHE_FAULTS as error:
        log.debug("the kernel cache is damaged or full (%s); emptying it", error)
    try:
        dispatcher.recompile()  # which clears this kernel's cache
        return dispatcher.compile(signature)
    except _CACHE_FAULTS:
        return numba.njit(**_OPTIONS)(function).compile(signature)


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    outside = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(outside or cache_folder()) / f"kernels-{_shared_digest()}")
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = outside


@cache
def _shared_digest() -> str:
    sources = b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED_FILES)
    return hashlib.sha256(sources).hexdigest()[:12]


def floats(*values: Any) -> np.ndarray:
    """Several numbers as one kernel argument."""
    return np.array(values, np.float32)
