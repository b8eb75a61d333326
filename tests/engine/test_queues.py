from threading import Thread

from hypothesis import given
from hypothesis import strategies as st

from retinex_stream.engine.queues import StageQueue


@given(st.lists(st.booleans(), max_size=40), st.integers(1, 5))
def test_a_lossy_queue_keeps_the_newest_frames_and_every_packet_in_order(kinds, limit):
    queue = StageQueue(limit, lossy=True)
    for index, is_frame in enumerate(kinds):
        assert queue.put(index, is_frame=is_frame)
    queue.close()

    lost = [index for index, is_frame in enumerate(kinds) if is_frame][:-limit]
    assert list(queue) == [(kind, index) for index, kind in enumerate(kinds) if index not in lost]
    assert queue.dropped == len(lost)


def test_packets_are_bounded_too_and_do_not_count_as_dropped_frames():
    queue = StageQueue(1, lossy=True)
    for index in range(10_000):
        queue.put(index, is_frame=False)
    queue.close()

    assert [item for _, item in queue] == list(range(10_000 - 2048, 10_000))
    assert queue.dropped == 0


def test_a_full_lossless_queue_holds_the_producer_until_it_is_closed():
    queue, answers = StageQueue(1, lossy=False), []
    queue.put("first", is_frame=True)
    producer = Thread(target=lambda: answers.append(queue.put("second", is_frame=True)))
    producer.start()
    producer.join(0.1)
    assert producer.is_alive()

    queue.close()
    producer.join()
    assert answers == [False]
    assert list(queue) == [(True, "first")]


def test_closing_can_discard_what_waits():
    queue = StageQueue(2, lossy=False)
    queue.put("frame", is_frame=True)
    queue.close(discard=True)
    assert list(queue) == []
