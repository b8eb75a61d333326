import threading

import numpy as np
import pytest

from retinex_stream import buffers
from retinex_stream.workers import Workers


@pytest.mark.parametrize("height", [1, 119, 1080])
@pytest.mark.parametrize("count", [1, 2, 7])
def test_every_row_is_worked_on_once(count, height):
    def mark(rows, start, stop):
        rows[start:stop] += 1

    rows = np.zeros(height)
    Workers(count).rows(mark, height, rows)
    assert (rows == 1).all()


def test_tasks_overlap_and_another_threads_failure_reaches_the_caller():
    meeting, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def task():
        meeting.wait()
        if threading.current_thread() is not caller:
            raise KeyError("elsewhere")

    with pytest.raises(KeyError, match="elsewhere"):
        Workers(2).each([task, task])


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    first = buffers.empty((701, 503))
    address, view = first.ctypes.data, first[5:, ::2]
    del first
    second = buffers.empty((701, 503))
    assert not np.shares_memory(second, view)
    del view
    assert buffers.empty((503, 701)).ctypes.data == address


def test_spare_memory_is_bounded():
    for rows in range(2000, 2100):
        buffers.empty((rows, 1000))
    assert sum(size * len(spare) for size, spare in buffers._free.items()) < 150e6
