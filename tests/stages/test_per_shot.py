import copy
import pickle
import weakref

import pytest

from retinex_stream import Frame
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene
from tests.support import scenes


class State:
    pass


@pytest.fixture(scope="module")
def shots():
    pictures = scenes.filmed([scenes.photo("coffee", 20), scenes.photo("coffee", 90)])
    return [Frame.from_array(picture) for picture in pictures]


def state_at(frame, scene, states):
    scene.observe(frame, None)
    return states.of(scene, State)


def test_a_shot_that_comes_back_after_a_flash_finds_its_state(shots):
    scene, states = Scene(1), PerShot()
    first, second, flash, back = (state_at(shots[i], scene, states) for i in (0, 0, 1, 0))
    assert first is second is back
    assert flash is not first


def test_the_state_of_a_dead_shot_goes_even_if_nobody_asks_again(shots):
    scene, states = Scene(1), PerShot()
    first = weakref.ref(state_at(shots[0], scene, states))
    scene.observe(shots[1], None)
    assert first() is not None
    for _ in range(10):
        scene.observe(shots[1], None)
    assert first() is None


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_has_its_own_state_for_the_same_shot(shots, clone):
    scene, states = Scene(1), PerShot()
    state_at(shots[0], scene, states).mark = 7
    other_scene, other_states, unused = clone((scene, states, PerShot()))
    found = state_at(shots[0], other_scene, other_states)
    assert found.mark == 7
    assert found is not states.of(scene, State)
    assert unused.of(other_scene, State) is not found
