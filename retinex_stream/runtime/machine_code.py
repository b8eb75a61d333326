"""Gives a function's machine code: from the cache, or compiled and then kept there.

Each version of a kernel is one file, named by the digest of what it is made from and written in
one step. There is no index, so processes that share the folder have nothing to agree on.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple
from uuid import uuid4

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from retinex_stream.runtime import compiler
from retinex_stream.runtime.cache import cache_folder, kernel_folder
from retinex_stream.runtime.fingerprint import TOOLCHAIN, digest, fingerprint

log = logging.getLogger(__name__)

_QUIET = 5.0  # seconds between two notices


class MachineCode(NamedTuple):
    address: int  # of a `compiler.ENTRY`
    # The format of its result for `struct`, in brackets if that is a tuple. Empty if it has none.
    result: str


_loaded: dict[str, MachineCode] = {}
_last_notice: float | None = None


def machine_code(
    function: Callable[..., Any],
    kinds: tuple[Any, ...],
    build_entry: compiler.EntryBuilder,
    layout: str,
) -> MachineCode:
    """`layout` must tell apart all the `kinds` and entries that the function is compiled with."""
    with global_compiler_lock:
        key = digest(TOOLCHAIN, *compiler.processor(), fingerprint(function), layout)
        name = f"{function.__name__.strip('_')}_{key[:24]}"
        if name not in _loaded:
            folder = kernel_folder(Path(numba.config.CACHE_DIR or cache_folder()), TOOLCHAIN[:12])
            path = folder and folder / f"{name}.kernel"
            content = path and _read(path)
            if not content:
                _give_notice()
                module, result = compiler.optimised(function, kinds, build_entry, name)
                object_file = compiler.target_machine().emit_object(module)
                content = f"{_result_format(result)}\n".encode() + object_file
                if path:
                    _write(path, content)
            header, _, object_file = content.partition(b"\n")
            _loaded[name] = MachineCode(compiler.loaded(object_file, name), header.decode())
        return _loaded[name]


def _result_format(kind: Any) -> str:
    if isinstance(kind, types.BaseTuple):
        return f"({''.join(map(_result_format, kind))})"
    if kind == types.none:
        return ""
    return (
        "d" if isinstance(kind, types.Float) else "?7x" if isinstance(kind, types.Boolean) else "q"
    )


def _read(path: Path) -> bytes | None:
    """None if the file is missing or damaged, or holds another kernel."""
    with suppress(OSError):
        check, _, content = path.read_bytes().partition(b"\n")
        if check == digest(path.name, content).encode():
            return content
    return None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.tmp.{uuid4().hex}")
    try:
        partial.write_bytes(f"{digest(path.name, content)}\n".encode() + content)
        partial.replace(path)
    except OSError as error:
        log.debug("a kernel could not be kept (%s)", error)
        with suppress(OSError):
            partial.unlink()


def _give_notice() -> None:
    """Say why nothing seems to happen, and again when a later format or option needs more."""
    global _last_notice
    if _last_notice is None:
        log.info("compiling kernels for this CPU; this takes some seconds, and they are kept")
    elif monotonic() - _last_notice > _QUIET:
        log.info("compiling more kernels")
    else:
        return
    _last_notice = monotonic()
