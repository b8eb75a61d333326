from __future__ import annotations

import copy
import pickle
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from retinex_stream.core.buffers import Margin, Roomy, lasting, roomy
from retinex_stream.core.frame import Array
from retinex_stream.runtime.jit import helper, kernel, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.routine import Routine, Slot
from retinex_stream.runtime.simd import row
from retinex_stream.runtime.workers import Workers

SHAPE = (150, 300)
BORDER = Margin(left=2, right=1, above=1, below=3)


class Line(Record):
    slope: float
    offset: int = 0
    is_used: bool = False  # which the kernel sets


class Pair(NamedTuple):
    source: Array
    target: Array


class Bordered(NamedTuple):
    plane: Annotated[Array, BORDER]
    value: float


@helper
def _on_line(value, line, more=0):
    return line.slope * value + line.offset + more


@kernel_with_scratch
def _flip(scratch, pair: Pair, line: Line, start: int, stop: int):
    """Every row depends on one from the other end, so on another thread's band."""
    height, width = pair.source.shape
    for y in range(start, stop):
        for x in range(width):
            row(scratch, 0)[x] = _on_line(row(pair.source, height - 1 - y)[x], line=line)
        for x in range(width):
            row(pair.target, y)[x] = row(scratch, 0)[x]
    line.is_used = True


@kernel
def _needs_margins(words: Roomy, bordered: Bordered, start: int, stop: int):
    row(bordered.plane, -1)[-2] = bordered.value


@kernel
def _numbers(whole: int, real: float, flag: bool, values: tuple[int, float]):
    if whole < 0:
        raise ValueError
    return whole + values[0], real + values[1], not flag


@kernel
def _fail(plane, start: int, stop: int):
    raise ValueError


class Chain:
    """Flips a plane so many times, between two views of one buffer."""

    def __init__(self, flips):
        self.routine, self.line, self.both = Routine(), Line(slope=1), lasting((2, *SHAPE))
        self.given, self.result = Slot(self.both[0]), Slot(self.both[0])
        planes = [self.given, *(self.both[step % 2] for step in range(flips - 1)), self.result]
        for step in range(flips):
            self.routine.add(_flip, SHAPE[0], Pair(*planes[step : step + 2]), self.line)

    def run(self, workers, given):
        result = np.empty(SHAPE, "f4")
        workers.run(self.routine, {self.given: given, self.result: result})
        return result


def picture(seed=0):
    return np.random.default_rng(seed).integers(0, 99, SHAPE).astype("f4")


@pytest.mark.parametrize("flips", [2, 200])  # more than the queue holds
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_run_has_its_own_planes_and_settings(threads, flips):
    chain, workers = Chain(flips), Workers(threads)
    padded = np.pad(picture(1), [(0, 0), (0, 7)])[:, : SHAPE[1]]
    padded.flags.writeable = False
    for offset, given in enumerate([picture(), padded, picture(2)[::-1]]):
        chain.line.set(offset=offset, is_used=False)
        assert np.array_equal(chain.run(workers, given), given + flips * offset)
        assert chain.line.is_used


def test_a_routine_waits_for_kernels_that_were_queued_before_it():
    workers, flipped = Workers(2), np.zeros(SHAPE, "f4")
    with workers.overlapped():
        workers.rows(_flip, SHAPE[0], Pair(picture(), flipped), Line(slope=2))
        assert np.array_equal(Chain(1).run(workers, flipped), 2 * picture())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_works_on_its_own_buffers_and_records(clone):
    chain = Chain(4)
    chain.run(Workers(), picture())
    other, words = clone((chain, roomy(3, 5)))
    other.line.offset = 1
    assert np.array_equal(other.run(Workers(2), picture(1)), picture(1) + 4)
    assert np.array_equal(other.both[0], picture(1)[::-1] + 3)
    assert np.array_equal(chain.both[0], picture()[::-1]) and chain.line.offset == 0
    Margin(multiple=32).check(words, "a kernel")


@pytest.mark.parametrize(
    "plane", [picture()[1:], picture().astype("f8"), picture().repeat(2, axis=1)[:, ::2]]
)
def test_a_slot_refuses_another_kind_of_plane(plane):
    with pytest.raises(ValueError, match="slot"):
        Chain(1).run(Workers(), plane)


def test_a_view_that_a_copy_would_part_from_its_array_is_refused():
    with pytest.raises(ValueError, match="lasting"):
        Routine().add(_flip, 1, Pair(picture(), np.zeros((2, *SHAPE), "f4")[0]), Line.blank())


@pytest.mark.parametrize("door", ["call", "add", "slot"])
def test_margins_are_checked_at_every_door(door):
    def use(words, plane):
        routine, slots = Routine(), {Slot(words): words, Slot(plane): plane}
        if door == "call":
            return _needs_margins(words, Bordered(plane, 7), 0, 1)
        first, second = slots if door == "slot" else (words, plane)
        routine.add(
            _needs_margins,
            1,
            first,
            Bordered(second, 7),
        )
        return Workers().run(routine, slots)

    whole = lasting((9, 8))
    use(roomy(4, 33), whole[1:6, 2:7])
    assert whole[0, 0] == 7
    use(np.zeros((4, 64), "u2"), lasting((5, 5), margin=BORDER))
    with pytest.raises(ValueError, match="_needs_margins needs Margin"):
        use(np.zeros((4, 33), "u2"), whole[1:6, 2:7])
    for short in (whole[1:6, 1:7], lasting((9, 80))[:5, 2:7], lasting((9, 80))[5:, 2:7]):
        with pytest.raises(ValueError, match="_needs_margins needs Margin"):
            use(roomy(4, 33), short)


def test_a_record_is_filled_by_name():
    with pytest.raises(TypeError, match="lacks slope"):
        Line(offset=1)
    with pytest.raises(TypeError, match="has no slop"):
        Line.blank().set(slop=1)
    with pytest.raises(TypeError):
        Line(1.0)


def test_numbers_go_in_and_come_back():
    assert _numbers(2**40, np.float32(0.5), False, (np.uint8(3), 2)) == (2**40 + 3, 2.5, True)
    with pytest.raises(TypeError):
        _numbers(1, None, False, (3, 2))
    with pytest.raises(TypeError, match="takes 4 arguments"):
        _numbers(1, 0.5, False)
    with pytest.raises(RuntimeError, match="_numbers raised"):
        _numbers(-1, 0.5, False, (3, 2))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_step_that_raises_is_not_passed_over(threads):
    routine = Routine()
    routine.add(_fail, SHAPE[0], picture())
    with pytest.raises(RuntimeError, match="raised"):
        Workers(threads).run(routine)


def test_an_array_whose_last_axis_has_gaps_is_refused():
    _flip(Pair(picture(), picture()), Line.blank(), 0, 1)
    with pytest.raises(ValueError, match="dense"):
        _flip(Pair(picture()[:, ::2], picture()), Line.blank(), 0, 1)
