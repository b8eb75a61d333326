"""Digests of everything that a kernel's machine code is made from, so that none is ever stale.

A function's digest covers its bytecode and each value that it names, and so the helpers that it
reaches, in whatever file. They are read from memory, which is what the compiler sees. Comments,
line numbers and a file's other functions do not count.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir

from retinex_stream.core.version import __version__

# These are covered by their versions.
_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy"}


def digest(*parts: str | bytes) -> str:
    joined = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(joined).hexdigest()


# This folder shapes every kernel without being named by it: through operators and the compiler.
TOOLCHAIN = digest(
    *(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))),
    *(__version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__),
)


def fingerprint(function: Any) -> str:
    return digest(*_facts(function, {}))


def _facts(value: Any, seen: dict[FunctionType, int]) -> Iterator[str | bytes]:
    value = getattr(value, "_defn", value)  # the Python function behind an intrinsic
    yield type(value).__name__
    if isinstance(value, FunctionType | type) and _is_library(value.__module__):
        yield f"{value.__module__}.{value.__qualname__}"
    elif isinstance(value, FunctionType):
        yield from _of_function(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code
        yield repr((value.co_names, value.co_varnames, value.co_freevars, value.co_argcount))
        yield from _facts(value.co_consts, seen)
    elif isinstance(value, type):
        members = {name: getattr(value, name, None) for name in ("_fields", "_field_defaults")}
        yield from _facts([members, getattr(value, "_member_map_", None)], seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, np.ndarray):
        yield from (repr((value.dtype, value.shape)), value.tobytes())
    elif isinstance(value, tuple | list):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value:
            yield from _facts(item, seen)
    elif isinstance(value, dict):
        yield from _facts(list(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield from _facts(sorted(value, key=repr), seen)
    elif isinstance(value, partial):
        yield from _facts([value.func, value.args, value.keywords], seen)
    elif isinstance(value, np.generic):
        yield value.tobytes()
    else:  # what has no form of its own shows its address, and so is compiled every time
        yield str(value) if isinstance(value, ir.Type) else repr(value)


def _of_function(function: FunctionType, seen: dict[FunctionType, int]) -> Iterator[str | bytes]:
    if function in seen:
        yield str(seen[function])
        return
    seen[function] = len(seen)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    own = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), cells]
    yield from _facts(own, seen)
    names = list(dict.fromkeys(_names(function.__code__)))
    spaces = [function.__globals__, *(vars(cell) for cell in cells if _is_own_module(cell))]
    for space in spaces:  # a name may also be an attribute of a module that is named
        for name in (name for name in names if name in space):
            yield name
            yield from _facts(space[name], seen)
            if _is_own_module(space[name]) and all(vars(space[name]) is not s for s in spaces):
                spaces.append(vars(space[name]))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_own_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and not _is_library(value.__name__)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
