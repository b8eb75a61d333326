"""Every kernel runs between guard bands, as the methods call it on pictures of random sizes.

A new kernel joins by being declared. If no job below reaches it, add one that does.
"""

from __future__ import annotations

import pkgutil
from importlib import import_module
from typing import Annotated

import av
import numpy as np
import pytest

import retinex_stream
from retinex_stream import Enhancer
from retinex_stream.core.buffers import Margin, lasting
from retinex_stream.core.frame import Array
from retinex_stream.kernels.recolour import recolour
from retinex_stream.methods import METHODS
from retinex_stream.runtime.jit import Kernel, kernel_with_scratch
from retinex_stream.runtime.routine import Routine
from retinex_stream.runtime.simd import row
from retinex_stream.runtime.workers import Workers
from tests.support import scenes
from tests.support.guard_bands import Guard

FORMATS = ["rgb24", "yuv420p", "yuv422p", "yuv444p", "yuv411p", "gray", "yuv420p10le"]
QUICK = {"land": {"paths": 1}}
OPTIONS = [
    ("night", {"lookahead": 2}),
    ("night", {"denoise": 0, "strength": 0.5}),
    ("balance", {"denoise": 1}),
    ("msrcr", {"sigmas": (1, 6)}),
    ("msrcp", {"sigmas": (6,), "couple": "4x3"}),
    ("nrcir", {"literal": True}),
    ("lime", {"size": 20, "couple": "3x3"}),
    ("srie", {"size": 40}),
]
# Some kernels serve only frames from a certain size on.
LARGE = [("msrcr-halo", 600, 700)]


def clip(random, name, height, width, count=3):
    """A dark, noisy pan."""
    picture = scenes.photo("astronaut", 20, height + 2 * count, width + 3 * count)
    views = (picture[2 * step :, 3 * step :][:height, :width] for step in range(count))
    frames = scenes.filmed(views, random.choice([0.2, 3]))
    return [av.VideoFrame.from_ndarray(frame).reformat(format=name) for frame in frames]


def run_every_job(random):
    def play(method, options, *form):
        list(Enhancer(method, threads=1, **options).stream(clip(random, *form)))

    for method, options in [(name, QUICK.get(name, {})) for name in METHODS] + OPTIONS:
        play(method, options, "yuv420p", *random.integers(70, 200, 2).tolist())
        play(method, options, "rgb24", *random.integers(1, 20, 2).tolist())
        for name in random.permutation(FORMATS)[: None if method == "night" else 2]:
            play(method, options, str(name), *random.integers(1, 140, 2).tolist())
    for method, *least in LARGE:
        play(method, {}, "yuv420p", *(least + random.integers(0, 64, 2)).tolist(), 2)
    for spread in (1, 12):  # without grain a large frame is halved, and with fine grain it is quick
        frames = random.integers(20, 20 + spread, (2, 1000, 1300), "u1")
        list(Enhancer("night", threads=1).stream(frames))
    list(Enhancer("night", threads=1).stream([random.integers(0, 40, (9, 30, 4), "u1")]))
    for halve in (False, True):
        height, width = random.integers(1, 70, 2).tolist()
        shapes = [(height, width), *[(-(-height // 2), -(-width // 2))] * 2]
        old = [random.integers(0, 256, np.multiply(shape, 1 + halve), "u1") for shape in shapes]
        recolour(*old, halve, np.eye(3, 4, dtype="f4"), *(np.zeros(x, "u1") for x in shapes))


def declared_kernels():
    """But for the queue's own, which handle addresses and no pictures."""
    for part in ("kernels", "stages", "methods"):
        package = import_module(f"{retinex_stream.__name__}.{part}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    own = {k for k in Kernel.declared if k.__module__.startswith("retinex_stream.")}
    return {k for k in own if not k.__module__.startswith("retinex_stream.runtime.")}


def test_every_kernel_is_reached_and_keeps_within_its_arrays(monkeypatch):
    guard = Guard(monkeypatch)
    run_every_job(np.random.default_rng(0))
    missed = {
        f"{k.__module__}.{k.name}": "no job reaches it" for k in declared_kernels() - guard.reached
    }
    found = [f"{name}: {fault}" for name, fault in (guard.faults | missed).items()]
    assert not found, "\n".join(found)


@kernel_with_scratch
def _copy_one(
    scratch,
    plane: Annotated[Array, Margin(right=1)],
    source: tuple[int, int],
    target: tuple[int, int],
    start: int,
    stop: int,
):
    """Places are (row, column), and rows from 100 on are those of the scratch."""
    value = (row(scratch, source[0] - 100) if source[0] >= 100 else row(plane, source[0]))[
        source[1]
    ]
    (row(scratch, target[0] - 100) if target[0] >= 100 else row(plane, target[0]))[target[1]] = (
        value
    )


@pytest.mark.parametrize(
    ("source", "target", "fault"),
    [
        ((0, 0), (1, 9), "wrote outside arguments"),
        ((0, 0), (4, 0), "wrote outside arguments"),
        ((0, 0), (0, -1), "wrote outside arguments"),
        ((0, 0), (133, 0), "wrote outside its scratch"),
        ((-1, 0), (0, 0), "read stray memory"),
        ((2, 9), (0, 0), "read stray memory"),
        ((100, 0), (0, 0), "read stray memory"),
    ],
)
def test_the_guard_catches_each_kind_of_fault(source, target, fault, monkeypatch):
    guard = Guard(monkeypatch)
    whole, routine = lasting((9, 12)), Routine()
    whole[1, 8] = 5
    _copy_one(whole[1:5, :8], (0, 8), (3, 8), 0, 1)  # within the margin
    assert whole[4, 8] == 5 and not guard.faults
    routine.add(_copy_one, 1, whole[1:5, :8], source, target)
    Workers().run(routine)
    assert fault in str(guard.faults)
